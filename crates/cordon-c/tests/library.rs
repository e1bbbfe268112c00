//! The library once more, as a target that `cargo test` builds.

#[path = "../src/lib.rs"]
pub mod library;
