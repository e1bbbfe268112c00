//! The aggregate that tells whether a group has enough distinct source rows.
//!
//! It needs to count only up to the threshold, so it keeps that many ids for a group and no more.
//! An id is a hash, and two that collide can only make a group look smaller.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListArray, UInt64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Int64Type, UInt64Type};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};

/// What a trace identifies. The same entity in two tables is one, and the same row number is two.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Counted {
    Entities,
    RowsOf(String),
}

/// Takes one trace for each of `counted`. A row counts by the first that is not NULL.
pub(super) fn has_enough(threshold: u32, counted: Vec<Counted>) -> AggregateUDF {
    HasEnough::function(threshold as usize, counted.iter().map(hash).collect())
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct HasEnough {
    pub(crate) threshold: usize,
    pub(crate) salts: Vec<u64>,
    signature: Signature,
}

#[derive(Debug)]
struct Tally {
    threshold: usize,
    salts: Vec<u64>,
    /// For each group its ids, sorted.
    groups: Vec<Vec<u64>>,
    /// How many there are in all.
    held: usize,
}

impl HasEnough {
    pub(crate) fn function(threshold: usize, salts: Vec<u64>) -> AggregateUDF {
        Self { threshold, salts, signature: Signature::variadic_any(Volatility::Immutable) }.into()
    }

    fn tally(&self, groups: usize) -> Tally {
        Tally {
            threshold: self.threshold,
            salts: self.salts.clone(),
            groups: vec![Vec::new(); groups],
            held: 0,
        }
    }
}

impl AggregateUDFImpl for HasEnough {
    fn name(&self) -> &str {
        "has_enough"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![
            Field::new_list(
                format!("{}[ids]", call.name),
                Field::new_list_field(DataType::UInt64, true),
                true,
            )
            .into(),
        ])
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Total(self.tally(1))))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.tally(0)))
    }
}

impl Tally {
    fn is_open(&self, group: usize) -> bool {
        self.groups.get(group).is_some_and(|ids| ids.len() < self.threshold)
    }

    fn add(&mut self, group: usize, id: u64) {
        if let Some(ids) = self.groups.get_mut(group).filter(|ids| ids.len() < self.threshold)
            && let Err(position) = ids.binary_search(&id)
        {
            ids.insert(position, id);
            self.held += 1;
        }
    }

    /// The id of each row, or NULL if it comes from none of the scans or does not pass `filter`.
    fn ids(&self, traces: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<Option<u64>>> {
        let mut ids = vec![None; traces.first().map_or(0, |trace| trace.len())];
        for (trace, salt) in traces.iter().zip(&self.salts) {
            ids.iter_mut()
                .zip(&numbers(trace)?)
                .for_each(|(id, number)| *id = id.or(number.map(|number| number ^ salt)));
        }
        let passes = filter.into_iter().flatten();
        ids.iter_mut().zip(passes).filter(|(_, passes)| *passes != Some(true)).for_each(|(id, _)| *id = None);
        Ok(ids)
    }

    fn take(&mut self, emit: EmitTo) -> Vec<Vec<u64>> {
        let groups = emit.take_needed(&mut self.groups);
        self.held -= groups.iter().map(Vec::len).sum::<usize>();
        groups
    }
}

impl GroupsAccumulator for Tally {
    fn update_batch(
        &mut self,
        traces: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.groups.resize_with(total, Vec::new);
        // Most batches of a large table meet only groups that have long had enough.
        if self.held < total.saturating_mul(self.threshold) && groups.iter().any(|group| self.is_open(*group))
        {
            let ids = self.ids(traces, filter)?;
            groups.iter().zip(ids).for_each(|(group, id)| id.map_or((), |id| self.add(*group, id)));
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.groups.resize_with(total, Vec::new);
        let lists = states
            .first()
            .and_then(|lists| lists.as_list_opt::<i32>())
            .ok_or_else(|| internal_datafusion_err!("no ids"))?;
        for (group, ids) in groups.iter().zip(lists.iter()) {
            let ids = ids.iter().filter_map(|ids| ids.as_primitive_opt::<UInt64Type>()).flatten().flatten();
            ids.for_each(|id| self.add(*group, id));
        }
        Ok(())
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        Ok(Arc::new(
            self.take(emit).iter().map(|ids| Some(ids.len() >= self.threshold)).collect::<BooleanArray>(),
        ))
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![lists(self.take(emit))])
    }

    fn convert_to_state(&self, traces: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<Vec<ArrayRef>> {
        Ok(vec![lists(self.ids(traces, filter)?)])
    }

    fn size(&self) -> usize {
        self.groups.capacity() * size_of::<Vec<u64>>() + self.held * 2 * size_of::<u64>()
    }
}

/// The tally of an aggregation without `GROUP BY`.
#[derive(Debug)]
struct Total(Tally);

impl Accumulator for Total {
    fn update_batch(&mut self, traces: &[ArrayRef]) -> Result<()> {
        if self.0.is_open(0) {
            self.0.ids(traces, None)?.into_iter().flatten().for_each(|id| self.0.add(0, id));
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states, &vec![0; states.first().map_or(0, |lists| lists.len())], 1)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok((!self.0.is_open(0)).into())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&lists(self.0.groups.clone()), 0)?])
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}

/// Equal values give equal numbers, whatever width or layout their columns have.
fn numbers(trace: &ArrayRef) -> Result<UInt64Array> {
    Ok(match trace.data_type() {
        DataType::UInt64 => trace.as_primitive().clone(),
        ty if ty.is_integer() => {
            cast(trace, &DataType::Int64)?.as_primitive::<Int64Type>().unary(i64::cast_unsigned)
        }
        ty if ty.is_binary() => {
            cast(trace, &DataType::Binary)?.as_binary::<i32>().iter().map(|bytes| bytes.map(hash)).collect()
        }
        _ => cast(trace, &DataType::Utf8)?.as_string::<i32>().iter().map(|text| text.map(hash)).collect(),
    })
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

fn lists(groups: Vec<impl IntoIterator<Item = u64>>) -> ArrayRef {
    Arc::new(ListArray::from_iter_primitive::<UInt64Type, _, _>(
        groups.into_iter().map(|ids| Some(ids.into_iter().map(Some))),
    ))
}
