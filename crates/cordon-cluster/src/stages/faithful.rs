//! Packs a plan only if it comes back as it was. DataFusion's format silently drops a few things.

use cordon_guard::Result;
use cordon_guard::engine::{Bytes, inside};
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};

use super::parts;
use crate::Plan;
use crate::codec::Codec;
use crate::failure::cannot_travel;

/// What a window function can have that the format lacks, and that only its debugging text shows.
const LOST_IN_WINDOWS: [&str; 3] = ["filter: Some(", "ignore_nulls: true", "is_reversed: true"];

pub(super) fn pack(plan: &Plan) -> Result<Bytes> {
    // DataFusion's own refusals quote the plan, with the rules in it.
    let unsendable = |_| cannot_travel("plan");
    let bytes = Codec::guard().pack_plan(plan).map_err(|_| culprit(plan))?;
    compare(plan, &Codec::guard().unpack_plan(&bytes).map_err(unsendable)?)?;
    Ok(bytes)
}

/// Names the deepest node that cannot be packed.
fn culprit(plan: &Plan) -> cordon_guard::Error {
    let unpackable = below(plan).into_iter().find(|child| Codec::guard().pack_plan(child).is_err());
    unpackable.map_or_else(|| cannot_travel(plan.name()), culprit)
}

fn compare(sent: &Plan, received: &Plan) -> Result<()> {
    let shape = |plan: &Plan| {
        let types: Vec<_> = plan.schema().fields().iter().map(|field| field.data_type().clone()).collect();
        (plan.name().to_owned(), parts(plan), plan.fetch(), below(plan).len(), types)
    };
    if shape(sent) != shape(received) || is_lossy_window(sent) {
        return Err(cannot_travel(sent.name()));
    }
    below(sent).into_iter().zip(below(received)).try_for_each(|(sent, received)| compare(sent, received))
}

fn is_lossy_window(plan: &Plan) -> bool {
    let bounded = plan.downcast_ref::<BoundedWindowAggExec>().map(BoundedWindowAggExec::window_expr);
    let functions = bounded.or(plan.downcast_ref::<WindowAggExec>().map(WindowAggExec::window_expr));
    functions
        .map(|functions| format!("{functions:?}"))
        .is_some_and(|text| LOST_IN_WINDOWS.iter().any(|part| text.contains(part)))
}

fn below(plan: &Plan) -> Vec<&Plan> {
    plan.children().into_iter().chain(inside(&**plan)).collect()
}
