//! The pass that settles what each column is.
//!
//! Each column keeps every reading of its values that none of them has ruled out. A column that
//! ends with two readings borrows the one that the other columns prove. Failing that, the user
//! has to choose.

mod dates;
mod draft;
mod numbers;
mod tally;

use arrow::datatypes::{DataType, SchemaRef};
use rayon::prelude::*;

pub(crate) use self::draft::Draft;
use self::tally::{Conventions, Tally};
use crate::error::{Result, excerpt};
use crate::header::Column;
use crate::options::ReadOptions;
use crate::record::{Record, Records};
use crate::target::Target;

/// One block is read while the columns of the last are tallied, each on any core.
const BLOCK_RECORDS: usize = 1024;
const BLOCK_BYTES: usize = 4 << 20;

/// What a pass over a whole file found.
#[derive(Clone, Debug)]
pub struct Survey {
    /// The file's columns, in its order, all nullable.
    pub schema: SchemaRef,
    /// Each guess and each omission that the user should hear of, safe for a terminal.
    pub notices: Vec<String>,
    /// The options given, with what was detected filled in. With them, the file can be read again
    /// without a survey.
    pub options: ReadOptions,
}

/// A value that a message may have to point at.
struct Sighting {
    line: u64,
    excerpt: String,
}

impl Sighting {
    fn new(line: u64, text: &str) -> Self {
        Self { line, excerpt: excerpt(text) }
    }
}

pub(crate) fn of_records(
    records: &mut dyn Records,
    target: Option<&Target<'_>>,
    options: &ReadOptions,
) -> Result<Survey> {
    let tallies = tally_columns(records, target, options)?;
    let columns = records.header().columns();
    let conventions = Conventions::of(&tallies, options.delimiter);

    let mut draft = Draft::new(records.header(), target, options)?;
    draft.options.encoding = Some(records.text().encoding());
    draft.notices.extend(records.text().notice().into_iter().chain(records.notices()));

    // Spreadsheets pad a table with empty columns. Without a header, only those at the end are padding.
    let last_filled = tallies.iter().rposition(Tally::has_values);
    let is_padding = |index, column: &Column, tally: &Tally| {
        column.is_unnamed()
            && !tally.has_values()
            && (options.header == Some(true) || Some(index) > last_filled)
    };
    for (index, (column, tally)) in columns.iter().zip(&tallies).enumerate() {
        if is_padding(index, column, tally) {
            continue;
        }
        let verdict = tally.verdict(&conventions).map_err(|doubt| doubt.into_error(index, &column.name))?;
        draft.add(index, column, verdict.data_type)?;
        draft.notices.extend(
            verdict.remarks.iter().map(|remark| format!("column {} {remark}", excerpt(&column.name))),
        );
        if let Some(order) = verdict.forms.date_order {
            draft.options.date_order.learn(&column.name, order);
        }
        if let Some(mark) = verdict.forms.decimal_mark {
            draft.options.decimal_mark.learn(&column.name, mark);
        }
    }
    draft.finish()
}

fn tally_columns(
    records: &mut dyn Records,
    target: Option<&Target<'_>>,
    options: &ReadOptions,
) -> Result<Vec<Tally>> {
    let (mut tallies, mut block, mut next) = (Vec::<Tally>::new(), Vec::<Record>::new(), Vec::new());
    let (null_word, mut has_more) = (options.null_word(), true);
    loop {
        let see_block = |(index, tally): (usize, &mut Tally)| {
            block.iter().for_each(|record| tally.see(record.cell(index).unless(null_word), record.line));
        };
        let read = rayon::in_place_scope(|scope| {
            scope.spawn(|_| tallies.par_iter_mut().enumerate().for_each(see_block));
            has_more.then(|| read_block(records, &mut next))
        });
        for (index, column) in records.header().columns().iter().enumerate().skip(tallies.len()) {
            let declared = match target.map(|target| target.field(index, column, options)) {
                Some(Ok(field)) => Some(field.data_type().clone()),
                // Refused now rather than after the pass, unless it may turn out to be padding.
                Some(Err(error)) if !column.is_unnamed() => return Err(error),
                _ => options.text.contains(&column.name).then_some(DataType::Utf8),
            };
            tallies.push(Tally::new(declared, options.forms(&column.name)));
        }
        let Some(read) = read else { return Ok(tallies) };
        has_more = read?;
        std::mem::swap(&mut block, &mut next);
    }
}

/// Replaces `block` with the next records, in the buffers of its small ones. Returns false at the end.
fn read_block(records: &mut dyn Records, block: &mut Vec<Record>) -> Result<bool> {
    block.retain(|record| record.footprint() <= BLOCK_BYTES / BLOCK_RECORDS);
    block.resize_with(BLOCK_RECORDS, Record::default);
    let (mut count, mut bytes) = (0, 0);
    while let Some(record) = block.get_mut(count).filter(|_| bytes <= BLOCK_BYTES) {
        if !records.read(record)? {
            block.truncate(count);
            return Ok(false);
        }
        (count, bytes) = (count + 1, bytes + record.footprint());
    }
    block.truncate(count);
    Ok(true)
}
