//! The crate through its public API. Each accepted form stands beside a twin that is refused.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod copy;
mod dates;
mod encodings;
mod headers;
mod json;
mod layout;
mod numbers;
mod options;
mod output;
mod parquet;
mod round_trip;
mod size;
mod support;
mod targets;
