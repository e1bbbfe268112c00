//! Plans as bytes: Ballista's shuffles, the tasks between them, and all that a task can hold.

use std::sync::{Arc, LazyLock};

use ballista_core::serde::{BallistaCodec, BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use cordon_external::{DelimitedScan, Sources};
use cordon_guard::engine::{Bytes, GuardCodec, LeafExec, pack, pack_schema, unpack, unpack_schema};
use cordon_guard::{Error, SqlState};
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::prelude::SessionConfig;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use serde::{Deserialize, Serialize};

use crate::Plan;
use crate::failure::{cannot_travel, for_client};
use crate::task::TaskExec;

/// A rule could mean something else to another release, so all must be the same.
const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// DataFusion's own functions as a session of Cordon has them, and the stores that a scan can name.
pub(crate) static ENGINE: LazyLock<SessionState> = LazyLock::new(|| {
    let mut config = SessionConfig::new();
    config.options_mut().execution.time_zone = Some("UTC".into());
    let runtime = RuntimeEnv { object_store_registry: Sources::default().stores(), ..RuntimeEnv::default() };
    SessionStateBuilder::new()
        .with_config(config)
        .with_runtime_env(runtime.into())
        .with_default_features()
        .build()
});

static CONTEXT: LazyLock<Arc<TaskContext>> = LazyLock::new(|| ENGINE.task_ctx());

#[derive(Debug)]
pub(crate) struct Codec;

#[derive(Serialize, Deserialize)]
enum Node {
    Shuffle(Bytes),
    Task { work: Bytes, columns: Bytes },
    Guard(Bytes),
    Files { scan: DelimitedScan, columns: Bytes },
}

impl Codec {
    pub(crate) fn for_ballista() -> BallistaCodec {
        BallistaCodec::new(Arc::new(BallistaLogicalExtensionCodec::default()), Arc::new(Self))
    }

    /// For whole plans, and for the guard's own parts of them.
    pub(crate) fn guard() -> GuardCodec<'static> {
        Self::guard_in(&CONTEXT)
    }

    pub(crate) fn guard_in(context: &TaskContext) -> GuardCodec<'_> {
        GuardCodec { whole: &Self, context }
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        plan: Plan,
        bytes: &mut Bytes,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let columns = || pack_schema(&plan.schema());
        let node = if let Some(task) = plan.downcast_ref::<TaskExec>() {
            Node::Task { work: task.work.to_vec(), columns: columns()? }
        } else if let Some(scan) = LeafExec::of::<DelimitedScan>(&*plan) {
            Node::Files { scan: scan.clone(), columns: columns()? }
        } else if let Some(packed) = Self::guard().pack_node(&*plan)? {
            Node::Guard(packed)
        } else {
            let mut packed = Bytes::new();
            let shuffle =
                BallistaPhysicalExtensionCodec::default().try_encode(plan.clone(), &mut packed, converter);
            shuffle.map_err(|_| cannot_travel(plan.name()))?;
            Node::Shuffle(packed)
        };
        *bytes = pack(&(RELEASE, node))?;
        Ok(())
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let release: String = unpack(bytes)?;
        if release != RELEASE {
            let error = Error::new(
                SqlState::Unsupported,
                format!("a part of the cluster is release {RELEASE}, and its plan is from {release}"),
            );
            return Err(for_client(error.with_hint("run the same release everywhere")));
        }
        match unpack::<(String, Node)>(bytes)?.1 {
            Node::Shuffle(packed) => {
                BallistaPhysicalExtensionCodec::default().try_decode(&packed, inputs, context, converter)
            }
            Node::Task { work, columns } => {
                Ok(TaskExec::plan(work.into(), unpack_schema(&columns)?, inputs.to_vec()))
            }
            Node::Guard(packed) => Ok(Self::guard_in(context).unpack_node(&packed)?),
            Node::Files { scan, columns } => Ok(scan.giving(unpack_schema(&columns)?)),
        }
    }

    fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Bytes) -> Result<()> {
        *bytes = Self::guard().pack_function(function)?;
        Ok(())
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        Ok(Arc::new(Self::guard().unpack_function(name, bytes)?))
    }

    fn try_encode_udaf(&self, function: &AggregateUDF, bytes: &mut Bytes) -> Result<()> {
        *bytes = Self::guard().pack_aggregate(function)?;
        Ok(())
    }

    fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        Ok(Arc::new(Self::guard().unpack_aggregate(name, bytes)?))
    }
}
