//! Cordon's SQLite file: tables, catalog records and transactions.
