//! The engine, through its public interface, on real files.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic, reason = "a test fails by panicking")]

mod access_control;
mod audit;
mod barrier;
mod cache;
mod check;
mod cluster;
mod disclosure;
mod external;
mod import;
mod library;
mod limits;
mod lookups;
mod opa;
mod promise;
mod random;
mod recording;
mod rule_file;
mod scripts;
mod sealing;
mod sessions;
mod sqlite;
mod subqueries;
mod support;
mod tpch;
mod tpch_data;
mod twins;
mod usage;
