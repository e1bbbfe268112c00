//! What clients learn from `pg_catalog` and `information_schema`.
