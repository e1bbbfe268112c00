//! Puts decoded rows back into the order of their rowids, which sets and threads have mixed.

use std::collections::{BTreeMap, VecDeque};

use arrow::array::ArrayRef;
use arrow::compute::interleave;

use crate::{Error, Result};

/// So many rows that are in order already make a batch of their own, which copies nothing.
const MIN_SLICE_ROWS: usize = 512;

/// Some rows, with an array for each field.
#[derive(Clone, Debug)]
pub(super) struct Decoded {
    pub(super) row_ids: Vec<i64>,
    pub(super) arrays: Vec<ArrayRef>,
}

/// The rows that have been decoded, and not yet given out.
#[derive(Clone, Debug, Default)]
pub(super) struct Merge {
    /// By a number of their own, the arrays that still have rows, and how many.
    parts: BTreeMap<u32, (Vec<ArrayRef>, usize)>,
    last_part: u32,
    /// In order.
    rows: VecDeque<Row>,
}

#[derive(Clone, Copy, Debug)]
struct Row {
    id: i64,
    part: u32,
    position: u32,
}

impl Merge {
    pub(super) fn extend(&mut self, mut decoded: Vec<Decoded>) {
        decoded.sort_by_key(|part| part.row_ids.first().copied());
        for Decoded { row_ids, arrays } in decoded.into_iter().filter(|part| !part.row_ids.is_empty()) {
            self.last_part = self.last_part.wrapping_add(1);
            let part = self.last_part;
            self.parts.insert(part, (arrays, row_ids.len()));
            self.rows.extend(row_ids.into_iter().zip(0..).map(|(id, position)| Row { id, part, position }));
        }
        self.rows.make_contiguous().sort_by_key(|row| row.id);
    }

    /// The next batch, of rows below `unread_from` only. `None` if there is no such row.
    pub(super) fn next(
        &mut self,
        unread_from: Option<i64>,
        max_rows: usize,
    ) -> Result<Option<(usize, Vec<ArrayRef>)>> {
        let ready =
            self.rows.partition_point(|row| unread_from.is_none_or(|from| row.id < from)).min(max_rows);
        let Some(first) = self.rows.front().copied().filter(|_| ready > 0) else { return Ok(None) };
        let following = self.rows.iter().take(ready).zip(first.position..);
        let in_order = following
            .take_while(|(row, position)| (row.part, row.position) == (first.part, *position))
            .count();
        let batch = if in_order >= ready.min(MIN_SLICE_ROWS) {
            let (arrays, left) = self.parts.get_mut(&first.part).ok_or(Error::Damaged)?;
            *left -= in_order;
            self.rows.drain(..in_order);
            (in_order, arrays.iter().map(|array| array.slice(first.position as usize, in_order)).collect())
        } else {
            (ready, self.gather(ready)?)
        };
        self.parts.retain(|_, (_, left)| *left > 0);
        Ok(Some(batch))
    }

    fn gather(&mut self, count: usize) -> Result<Vec<ArrayRef>> {
        let numbers: Vec<_> = self.parts.keys().copied().collect();
        let mut parts: Vec<_> = self.parts.values_mut().collect();
        let mut picks = Vec::with_capacity(count);
        for row in self.rows.drain(..count) {
            let part = numbers.partition_point(|number| *number < row.part);
            parts.get_mut(part).ok_or(Error::Damaged)?.1 -= 1;
            picks.push((part, row.position as usize));
        }
        let fields = (0..parts.first().map_or(0, |(arrays, _)| arrays.len())).map(|field| {
            let arrays: Vec<_> =
                parts.iter().filter_map(|(arrays, _)| Some(arrays.get(field)?.as_ref())).collect();
            Ok(interleave(&arrays, &picks)?)
        });
        fields.collect()
    }
}
