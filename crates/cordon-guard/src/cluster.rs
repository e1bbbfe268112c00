//! Whether a secured plan runs on this machine, or is handed to a cluster.

use std::fmt;
use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;

use crate::Result;

/// Machines that run finished plans. They are trusted as this process is, and know nothing of rules.
pub trait Cluster: fmt::Display + Send + Sync {
    /// Changes the settings to those under which its plans must be made.
    fn configure(&self, config: &mut SessionConfig);

    /// Whether it wants even a query that reads no file, which gains nothing by the trip.
    fn takes_stored_tables_alone(&self) -> bool {
        false
    }

    /// A plan that has the cluster run `plan`, or why that cannot travel. Nothing is sent until it runs.
    fn dispatch(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &SessionConfig,
    ) -> Result<Arc<dyn ExecutionPlan>>;
}

/// Where a table's rows can be read. A query goes by the greatest among its tables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Whereabouts {
    /// They can travel with a plan, if they are few.
    #[default]
    Portable,
    /// They are in files, which a cluster can read for itself.
    Files,
    /// They never leave this machine.
    Here,
}

/// An extension of the settings under which a plan is made for a cluster.
#[derive(Debug)]
pub struct Travelling;

/// Where a plan runs, given that there is a cluster.
#[derive(Clone)]
pub(crate) enum Site {
    Cluster(Arc<dyn Cluster>),
    /// With the reason.
    Here(String),
}
