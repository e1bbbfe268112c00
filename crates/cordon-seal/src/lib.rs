//! Cordon's keys.
