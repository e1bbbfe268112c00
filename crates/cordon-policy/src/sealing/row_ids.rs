//! Sets of rowids, kept as runs.

use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A set of rowids. Clones share their memory.
///
/// It is stored as two numbers for each run: the distance from the end of the run before, and the
/// distance to its own end.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<i64>", into = "Vec<i64>")]
pub struct RowIds(Arc<[(i64, i64)]>);

impl RowIds {
    /// The rowids in any of `runs`, which may come in any order and overlap.
    pub fn from_runs(runs: impl IntoIterator<Item = RangeInclusive<i64>>) -> Self {
        let runs = runs.into_iter().filter(|run| !run.is_empty());
        let mut runs: Vec<_> = runs.map(RangeInclusive::into_inner).collect();
        runs.sort();
        runs.dedup_by(|(start, end), (_, last)| {
            let joins = *start <= last.saturating_add(1);
            if joins {
                *last = *end.max(last);
            }
            joins
        });
        Self(runs.into())
    }

    /// Every rowid.
    pub fn all() -> Self {
        Self::from_runs([i64::MIN..=i64::MAX])
    }

    /// Its runs, in order. No two touch.
    pub fn runs(&self) -> impl DoubleEndedIterator<Item = RangeInclusive<i64>> {
        self.0.iter().map(|(start, end)| *start..=*end)
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many it has.
    pub fn count(&self) -> u64 {
        self.0
            .iter()
            .fold(0, |count, (start, end)| count.saturating_add(end.abs_diff(*start)).saturating_add(1))
    }

    /// Whether it has `row_id`.
    pub fn contains(&self, row_id: i64) -> bool {
        self.first_from(row_id) == Some(row_id)
    }

    /// The lowest that is at least `row_id`.
    pub fn first_from(&self, row_id: i64) -> Option<i64> {
        self.runs_from(row_id).next().map(|(start, _)| start.max(row_id))
    }

    /// Those in either.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        Self::from_runs(self.runs().chain(other.runs()))
    }

    /// Those in both.
    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        let (few, many) = if self.0.len() < other.0.len() { (self, other) } else { (other, self) };
        Self::from_runs(few.0.iter().flat_map(|&(low, high)| {
            let met = many.runs_from(low).take_while(move |(start, _)| *start <= high);
            met.map(move |(start, end)| start.max(low)..=end.min(high))
        }))
    }

    /// Those that `other` lacks.
    #[must_use]
    pub fn without(&self, other: &Self) -> Self {
        let mut left = Vec::new();
        for &(low, high) in self.0.iter() {
            let mut next = Some(low);
            for (start, end) in other.runs_from(low).take_while(|(start, _)| *start <= high) {
                left.extend(next.zip(start.checked_sub(1)).map(|(next, before)| next..=before));
                next = end.checked_add(1);
            }
            left.extend(next.map(|next| next..=high));
        }
        Self::from_runs(left)
    }

    fn runs_from(&self, row_id: i64) -> impl Iterator<Item = (i64, i64)> {
        self.0.iter().skip(self.0.partition_point(|(_, end)| *end < row_id)).copied()
    }
}

impl FromIterator<i64> for RowIds {
    fn from_iter<I: IntoIterator<Item = i64>>(row_ids: I) -> Self {
        Self::from_runs(row_ids.into_iter().map(|row_id| row_id..=row_id))
    }
}

impl From<RowIds> for Vec<i64> {
    fn from(rows: RowIds) -> Self {
        let (ends, mut last) = (rows.0.iter().flat_map(|(start, end)| [*start, *end]), 0);
        ends.map(|end| end.wrapping_sub(std::mem::replace(&mut last, end))).collect()
    }
}

impl TryFrom<Vec<i64>> for RowIds {
    type Error = &'static str;

    fn try_from(steps: Vec<i64>) -> Result<Self, Self::Error> {
        let (pairs, []) = steps.as_chunks() else { return Err("a run of rowids has no end") };
        let mut last = 0_i64;
        Ok(Self::from_runs(pairs.iter().map(|[gap, length]| {
            let start = last.wrapping_add(*gap);
            last = start.wrapping_add(*length);
            start..=last
        })))
    }
}
