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

pub(crate) use self::draft::Draft;
use self::tally::{Conventions, Tally};
use crate::error::{Result, excerpt};
use crate::header::Column;
use crate::options::ReadOptions;
use crate::record::{Record, Records};
use crate::target::Target;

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
    let (mut tallies, mut record) = (Vec::new(), Record::default());
    let null_word = options.null_word();
    loop {
        let has_record = records.read(&mut record)?;
        for (index, column) in records.header().columns().iter().enumerate().skip(tallies.len()) {
            let declared = match target.map(|target| target.field(index, column, options)) {
                Some(Ok(field)) => Some(field.data_type().clone()),
                // Refused now rather than after the pass, unless it may turn out to be padding.
                Some(Err(error)) if !column.is_unnamed() => return Err(error),
                _ => options.text.contains(&column.name).then_some(DataType::Utf8),
            };
            tallies.push(Tally::new(declared, options.forms(&column.name)));
        }
        if !has_record {
            return Ok(tallies);
        }
        for (tally, cell) in tallies.iter_mut().zip(record.cells()) {
            tally.see(cell.unless(null_word), record.line);
        }
    }
}
