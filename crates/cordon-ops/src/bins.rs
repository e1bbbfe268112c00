//! Quantiles, and the edges of bins as pandas' `cut` and `qcut` place them.

use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(crate) enum Spacing {
    EqualWidth,
    EqualFrequency,
}

/// Ascending edges. There are none without values, and otherwise at least two.
pub(crate) struct Bins(Vec<f64>);

impl Bins {
    /// At most `count` bins over `values`, which hold no NaN. Equal edges are merged.
    pub(crate) fn over(mut values: Vec<f64>, spacing: Spacing, count: usize) -> Result<Self> {
        let parts = match spacing {
            Spacing::EqualWidth => 1,
            Spacing::EqualFrequency => count,
        };
        let quantiles = quantiles(&mut values, parts);
        let (Some(&low), Some(&high)) = (quantiles.first(), quantiles.last()) else {
            return Ok(Self(Vec::new()));
        };
        let mut edges = match spacing {
            _ if low == high => vec![low - 0.001 * if low == 0.0 { 1.0 } else { low.abs() }, high],
            Spacing::EqualFrequency => quantiles,
            Spacing::EqualWidth => {
                let step = (high - low) / count as f64;
                let inner = (1..count).map(|index| (low + index as f64 * step).min(high));
                [low - 0.001 * (high - low)].into_iter().chain(inner).chain([high]).collect()
            }
        };
        if low != high {
            edges.dedup();
        }
        if edges.iter().all(|edge| edge.is_finite()) { Ok(Self(edges)) } else { Err(Error::overflow()) }
    }

    pub(crate) fn len(&self) -> usize {
        self.right_edges().len()
    }

    pub(crate) fn edges(&self) -> &[f64] {
        &self.0
    }

    pub(crate) fn right_edges(&self) -> &[f64] {
        self.0.get(1..).unwrap_or_default()
    }

    /// The bin of a value, if one on an edge goes to the lower bin.
    pub(crate) fn closed_right(&self, value: f64) -> usize {
        bin_by_right_edges(self.right_edges(), value)
    }

    /// The bin of a value, if one on an inner edge goes to the upper bin.
    pub(crate) fn closed_left(&self, value: f64) -> usize {
        self.right_edges().partition_point(|edge| *edge <= value).min(self.len().saturating_sub(1))
    }
}

/// The first bin whose right edge is at least `value`, or else the last.
pub(crate) fn bin_by_right_edges(edges: &[f64], value: f64) -> usize {
    edges.partition_point(|edge| *edge < value).min(edges.len().saturating_sub(1))
}

/// The linearly interpolated quantiles at 0, 1/`parts`, ..., 1. It reorders `values`.
pub(crate) fn quantiles(values: &mut [f64], parts: usize) -> Vec<f64> {
    let Some(last) = values.len().checked_sub(1) else { return Vec::new() };
    // In whole numbers, so that a quantile that falls on a value is exactly that value.
    let positions = (0..=parts).map(|part| (part * last / parts, part * last % parts));
    let mut ranks: Vec<_> =
        positions.clone().flat_map(|(rank, rest)| [rank, rank + usize::from(rest > 0)]).collect();
    ranks.sort_unstable();
    ranks.dedup();
    place(values, 0, &ranks);
    let quantile = |(rank, rest): (usize, usize)| match values.get(rank..) {
        Some([below, above, ..]) if rest > 0 => between(*below, *above, rest as f64 / parts as f64),
        Some([exact, ..]) => *exact,
        _ => f64::NAN,
    };
    positions.map(quantile).collect()
}

fn between(below: f64, above: f64, share: f64) -> f64 {
    let gap = above - below;
    if gap.is_finite() { (below + gap * share).min(above) } else { below * (1.0 - share) + above * share }
}

/// Moves the values of these ranks to where sorting would, which is much less work than sorting.
/// INVARIANT: `ranks` ascend, and lie within `values`, whose first has the rank `offset`.
fn place(values: &mut [f64], offset: usize, ranks: &[usize]) {
    if let (lower, [middle, upper @ ..]) = ranks.split_at(ranks.len() / 2) {
        let (below, _, above) = values.select_nth_unstable_by(middle - offset, f64::total_cmp);
        place(below, offset, lower);
        place(above, middle + 1, upper);
    }
}
