//! Keeps a report from describing too few rows or entities.

use std::collections::{HashMap, HashSet};

use arrow::array::ArrayRef;

use crate::keys::{ENTRY_BYTES, Keys};
use crate::{Error, Result};

/// The least that a report, and each non-empty part of one, must cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Threshold {
    /// How many rows, and how many distinct non-NULL values of each entity column.
    pub minimum: usize,
    /// How many entity columns follow the columns read in each batch of the first input.
    pub entity_columns: usize,
}

/// Whom the rows read so far describe.
pub(crate) struct Coverage {
    minimum: usize,
    rows: usize,
    entities: Vec<Entities>,
    /// Without it, memory stays bounded, and only the whole can be judged.
    remembers_rows: bool,
}

#[derive(Clone, Default)]
struct Entities {
    numbers: HashMap<Box<[u8]>, usize>,
    of_row: Vec<Option<usize>>,
}

impl Coverage {
    pub(crate) fn new(threshold: Option<Threshold>) -> Self {
        let Threshold { minimum, entity_columns } =
            threshold.unwrap_or(Threshold { minimum: 0, entity_columns: 0 });
        Self { minimum, rows: 0, entities: vec![Entities::default(); entity_columns], remembers_rows: false }
    }

    /// To be called before the first row, by an operation that will [`require_parts`](Self::require_parts).
    pub(crate) fn remember_rows(&mut self) {
        self.remembers_rows = true;
    }

    /// Counts a batch, and returns by how many bytes that has grown this.
    pub(crate) fn add(&mut self, rows: usize, columns: &[ArrayRef]) -> Result<usize> {
        if columns.len() != self.entities.len() {
            return Err(Error::Internal("an input does not have the threshold's entity columns"));
        }
        self.rows += rows;
        let mut grown = 0;
        for (entities, column) in self.entities.iter_mut().zip(columns) {
            if !self.remembers_rows && entities.numbers.len() >= self.minimum {
                continue;
            }
            for key in Keys::of(std::slice::from_ref(column))?.iter() {
                let next = entities.numbers.len();
                let number = key.map(|key| {
                    entities.numbers.get(key).copied().unwrap_or_else(|| {
                        grown += key.len() + ENTRY_BYTES;
                        entities.numbers.insert(key.into(), next);
                        next
                    })
                });
                if self.remembers_rows {
                    grown += size_of_val(&number);
                    entities.of_row.push(number);
                } else if entities.numbers.len() >= self.minimum {
                    break;
                }
            }
        }
        Ok(grown)
    }

    pub(crate) fn require_whole(&self) -> Result<()> {
        let distinct = self.entities.iter().map(|entities| entities.numbers.len());
        self.require(distinct.chain([self.rows]))
    }

    /// Judges each non-empty part. `part_of_row` gives every row's part, if it is in one.
    pub(crate) fn require_parts(&self, part_of_row: impl Iterator<Item = Option<usize>>) -> Result<()> {
        if self.minimum == 0 {
            return Ok(());
        }
        let mut parts: Vec<(usize, Vec<HashSet<usize>>)> = Vec::new();
        for (row, part) in part_of_row.enumerate().filter_map(|(row, part)| Some((row, part?))) {
            if parts.len() <= part {
                parts.resize(part + 1, (0, vec![HashSet::new(); self.entities.len()]));
            }
            let (rows, seen) = parts.get_mut(part).ok_or(Error::BelowThreshold(self.minimum))?;
            *rows += 1;
            for (seen, entities) in seen.iter_mut().zip(&self.entities) {
                if seen.len() < self.minimum {
                    seen.extend(entities.of_row.get(row).copied().flatten());
                }
            }
        }
        let mut filled = parts.iter().filter(|(rows, _)| *rows > 0);
        filled.try_for_each(|(rows, seen)| self.require(seen.iter().map(HashSet::len).chain([*rows])))
    }

    fn require(&self, mut counts: impl Iterator<Item = usize>) -> Result<()> {
        if counts.all(|count| count >= self.minimum) {
            Ok(())
        } else {
            Err(Error::BelowThreshold(self.minimum))
        }
    }
}
