//! Serves a Cordon database over PostgreSQL's protocol.
