//! A query that finds a few rows by a key, compiled once for all values of its parameters.
//!
//! It is planned, verified and optimised like any other, barriers and all, but with [`slots`] where the
//! values would be. If what comes out is a straight line of filters and projections above an index, its
//! [`steps`] are kept, and can run in microseconds without a task or a stream.
//!
//! A lookup has no errors. Whenever it cannot give the rows it gives nothing, and the query is planned
//! as usual, which then tells why.

mod slots;
mod steps;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;

pub(crate) use self::slots::Slots;
pub use self::slots::slot_of;
use self::steps::Step;
use crate::leaf::{Leaf, record_batch};
use crate::planner::{Read, Use};
use crate::secured::Delivery;
use crate::syntax::Survey;
use crate::{Result, SecuredPlan};

/// The functions that the query, its views and its rules may call. Nothing can stop a lookup, so each
/// is quick on short values. And each gives the same for as long as the role, the settings and the rules last.
const FUNCTIONS: &str = "
    current_user current_role session_user user current_setting has_role marker_bits role_mask
    mask_bucket mask_email mask_hash mask_redact mask_show_first mask_show_last
    coalesce greatest least nullif nvl abs round
    btrim char_length ends_with left length lower ltrim right rtrim split_part starts_with substr upper";
/// In the units of [`Limits::plan_size`](crate::Limits). It runs on a stack that is not the library's own.
const MAX_SIZE: usize = 700;

/// A [`SecuredPlan`] that can run many times. It holds the role, the settings and the rules as they were.
pub struct Lookup {
    slots: Slots,
    source: Arc<dyn Leaf>,
    raw_columns: SchemaRef,
    steps: Vec<Step>,
    delivery: Delivery,
    uses: Vec<Use>,
}

impl Lookup {
    /// Whether a query, view or rule with this `survey` and `size` can be a part of one.
    pub(crate) fn admits(survey: &Survey, size: usize) -> bool {
        let is_listed = |name: &String| FUNCTIONS.split_whitespace().any(|listed| listed == name);
        size <= MAX_SIZE && !survey.has_slow_operator && survey.functions.keys().all(is_listed)
    }

    /// The only constructor. `plan` has the placeholders of `slots`.
    pub(crate) async fn of(plan: &SecuredPlan, slots: Slots) -> Result<Option<Self>> {
        let physical = plan.physical().await?.plan;
        let mut steps = Vec::new();
        let Some((source, raw_columns)) = steps::gather(&physical, &mut steps) else { return Ok(None) };
        let (delivery, uses) = (plan.delivery(&*physical), Read::uses(&Read::all_of(plan.logical())));
        Ok(Some(Self { slots, source, raw_columns, steps, delivery, uses }))
    }

    /// All the rows for `parameters`, which have the types that it was planned for.
    pub fn run(&mut self, parameters: &[ScalarValue]) -> Option<RecordBatch> {
        let raw = self.source.look_up(&self.slots.fill(parameters)?)?;
        let raw = record_batch(&self.raw_columns, raw).ok()?;
        let rows = self.steps.iter().try_fold(raw, |rows, step| step.apply(&rows)).ok()?;
        self.delivery.deliver(&rows).ok()
    }

    /// What it reads, for the audit trail.
    pub fn uses(&self) -> &[Use] {
        &self.uses
    }
}
