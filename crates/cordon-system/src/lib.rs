//! PostgreSQL's system catalogs, made from a list of what one role may see.
