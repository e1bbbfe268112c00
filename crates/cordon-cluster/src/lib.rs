//! Finished, secured plans on an Apache Ballista cluster.
//!
//! The guard plans a query as it would for one machine. `stages` then cuts that plan wherever rows
//! change partitions, and packs each piece into a `task`. Ballista sees only tasks and the shuffles
//! between them: it schedules them, moves their rows and retries them, but can rewrite nothing inside.
//!
//! This crate is a part of the `cordon` and `cordon-cluster` commands, and changes along with them.

mod client;
mod codec;
mod executor;
mod failure;
mod lease;
mod network;
mod scheduler;
mod stages;
mod task;

pub use client::Client;
pub use executor::Executor;
pub use network::{Address, Network};
pub use scheduler::Scheduler;

type Plan = std::sync::Arc<dyn datafusion::physical_plan::ExecutionPlan>;
