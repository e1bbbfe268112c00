//! Cordon's rules as plain data, and the pure decisions on them.
