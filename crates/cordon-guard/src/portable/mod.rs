//! The guard's own nodes, functions and errors as bytes, so that a cluster can run a finished plan.
//!
//! Only what is listed here travels. So a function that holds a key or a session's state cannot.

mod functions;
mod values;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{AsExecutionPlan, PhysicalExtensionCodec};
use datafusion_proto::protobuf::PhysicalPlanNode;
use serde::{Deserialize, Serialize};

pub use self::values::{Bytes, pack, pack_error, pack_schema, unpack, unpack_error, unpack_schema};
use crate::Result;
use crate::disclosure::enforce::numbered::Numbering;
use crate::leaf::LeafExec;
use crate::table::{BarrierExec, Blame};

/// The guard's share of a codec.
#[derive(Clone, Copy)]
pub struct GuardCodec<'a> {
    /// The whole codec, for what lies inside the guard's nodes and functions.
    pub whole: &'a dyn PhysicalExtensionCodec,
    /// It has DataFusion's own functions.
    pub context: &'a TaskContext,
}

#[derive(Serialize, Deserialize)]
enum Node {
    Barrier { computed: Vec<bool>, misfits: Option<BTreeSet<String>>, blame: Blame },
    Numbering { position: usize },
}

/// The plan that `node` keeps from optimisers, if it is one of the guard's.
pub fn inside(node: &dyn ExecutionPlan) -> Option<&Arc<dyn ExecutionPlan>> {
    let numbered = || LeafExec::of::<Numbering>(node).map(|numbering| &numbering.inner);
    node.downcast_ref::<BarrierExec>().map(BarrierExec::inner).or_else(numbered)
}

impl GuardCodec<'_> {
    /// A whole plan.
    pub fn pack_plan(self, plan: &Arc<dyn ExecutionPlan>) -> Result<Bytes> {
        let mut bytes = Vec::new();
        PhysicalPlanNode::try_from_physical_plan(plan.clone(), self.whole)?.try_encode(&mut bytes)?;
        Ok(bytes)
    }

    /// The inverse of that.
    pub fn unpack_plan(self, bytes: &[u8]) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(PhysicalPlanNode::try_decode(bytes)?.try_into_physical_plan(self.context, self.whole)?)
    }

    /// `None` unless `node` is one of the guard's.
    pub fn pack_node(self, node: &dyn ExecutionPlan) -> Result<Option<Bytes>> {
        let barrier = node.downcast_ref::<BarrierExec>().map(|barrier| Node::Barrier {
            computed: barrier.computed.to_vec(),
            misfits: barrier.misfits.as_deref().cloned(),
            blame: barrier.blame.clone(),
        });
        let numbering =
            LeafExec::of::<Numbering>(node).map(|leaf| Node::Numbering { position: leaf.position });
        let Some((own, inner)) = barrier.or(numbering).zip(inside(node)) else { return Ok(None) };
        pack(&(own, pack_schema(&node.schema())?, self.pack_plan(inner)?)).map(Some)
    }

    /// The inverse of that.
    pub fn unpack_node(self, bytes: &[u8]) -> Result<Arc<dyn ExecutionPlan>> {
        let (own, columns, inner): (Node, Bytes, Bytes) = unpack(bytes)?;
        let (columns, inner) = (unpack_schema(&columns)?, self.unpack_plan(&inner)?);
        Ok(match own {
            Node::Barrier { computed, misfits, blame } => {
                Arc::new(BarrierExec::new(inner, columns, computed.into(), misfits.map(Arc::new), blame))
            }
            Node::Numbering { position } => LeafExec::plan(Arc::new(Numbering { inner, position }), columns),
        })
    }
}
