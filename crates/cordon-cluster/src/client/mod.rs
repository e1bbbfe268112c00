//! The cluster as `cordon` sees it.

mod job;

use std::fmt;
use std::sync::Arc;

use cordon_guard::engine::{Batches, Bytes, Cluster, Leaf, LeafExec};
use cordon_guard::{Error, Result, SqlState};
use datafusion::execution::TaskContext;
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryFutureExt};

use self::job::Job;
use crate::codec::Codec;
use crate::{Address, Network, Plan, stages};

/// With fewer, a client that has few cores would leave executors idle.
const MIN_PARTITIONS: usize = 8;
/// Each task carries its whole stage.
const MAX_PLAN_BYTES: usize = 32 << 20;

/// Sends plans to one scheduler.
#[derive(Clone)]
pub struct Client {
    scheduler: Address,
    network: Network,
    partitions: Option<usize>,
}

/// A plan that is sent when it is read.
struct Remote {
    client: Client,
    plan: Bytes,
}

impl Client {
    /// Nothing is contacted yet. Each stage of a query is split into `partitions` tasks.
    pub fn new(scheduler: Address, network: Network, partitions: Option<usize>) -> Result<Self> {
        network.check(&scheduler.host)?;
        Ok(Self { scheduler, network, partitions })
    }
}

impl Cluster for Client {
    fn configure(&self, config: &mut SessionConfig) {
        let options = config.options_mut();
        let (execution, optimizer) = (&mut options.execution, &mut options.optimizer);
        execution.target_partitions =
            self.partitions.unwrap_or(execution.target_partitions.max(MIN_PARTITIONS));
        // All of these have partitions share memory.
        execution.enable_file_stream_work_stealing = false;
        optimizer.enable_round_robin_repartition = false;
        optimizer.enable_dynamic_filter_pushdown = false;
        optimizer.enable_join_dynamic_filter_pushdown = false;
        optimizer.enable_topk_dynamic_filter_pushdown = false;
        optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    }

    fn dispatch(&self, plan: Plan, config: &SessionConfig) -> Result<Plan> {
        let packed = Codec::guard().pack_plan(&stages::cut(&plan, config)?)?;
        if packed.len() > MAX_PLAN_BYTES {
            return Err(Error::new(SqlState::TooLarge, "its plan is too large to be sent"));
        }
        Ok(LeafExec::plan(Arc::new(Remote { client: self.clone(), plan: packed }), plan.schema()))
    }
}

impl Leaf for Remote {
    fn start(&self, _: usize, context: Arc<TaskContext>) -> Result<Batches> {
        Ok(Job::submit(self.client.clone(), self.plan.clone(), context)
            .and_then(Job::rows)
            .try_flatten_stream()
            .boxed())
    }
}

impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.scheduler.fmt(f)
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Remote: scheduler={}", self.client)
    }
}
