//! Rules from outside the database: Trino's rule files, and Open Policy Agent.
