//! The pass that settles what each column is.
//!
//! Each column keeps every reading of its values that none of them has ruled out. A column that
//! ends with two readings borrows the one that the other columns prove. Failing that, the user
//! has to choose.

mod dates;
mod numbers;
mod tally;

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use self::tally::{Conventions, Tally};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::header::{Column, Header, Target};
use crate::options::ReadOptions;
use crate::record::{Record, Records};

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
    target: Option<Target<'_>>,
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
    target: Option<Target<'_>>,
    options: &ReadOptions,
) -> Result<Vec<Tally>> {
    let (mut tallies, mut record) = (Vec::new(), Record::default());
    let null_word = options.null_word();
    loop {
        let has_record = records.read(&mut record)?;
        for (index, column) in records.header().columns().iter().enumerate().skip(tallies.len()) {
            let declared = match target.map(|target| (target, target.find(index, column, options))) {
                Some((_, Some(field))) => Some(field.data_type().clone()),
                // Refused now rather than after the pass, unless it may turn out to be padding.
                Some((target, None)) if !column.is_unnamed() => return Err(target.unknown(index, column)),
                _ => options.text.contains(&column.name).then_some(DataType::Utf8),
            };
            tallies.push(Tally::new(declared, options.forms(&column.name)));
        }
        if !has_record {
            return Ok(tallies);
        }
        for (tally, cell) in tallies.iter_mut().zip(record.cells()) {
            if !cell.is_null(null_word) {
                tally.see(cell, record.line);
            }
        }
    }
}

/// A [`Survey`] in the making.
pub(crate) struct Draft<'a> {
    target: Option<Target<'a>>,
    fields: Vec<Field>,
    notices: Vec<String>,
    options: ReadOptions,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(header: &Header, target: Option<Target<'a>>, options: &ReadOptions) -> Result<Self> {
        for name in &options.text {
            header.require(name, &ReadOptions::default()).map_err(|error| error.at("option text"))?;
        }
        Ok(Self { target, fields: Vec::new(), notices: Vec::new(), options: options.clone() })
    }

    /// Adds a column of the file, which has the type `found` unless the target gives it one.
    pub(crate) fn add(&mut self, index: usize, column: &Column, found: DataType) -> Result<()> {
        let field = match self.target {
            Some(target) => {
                let field =
                    target.find(index, column, &self.options).ok_or_else(|| target.unknown(index, column))?;
                field.clone().with_nullable(true)
            }
            None => Field::new(self.options.name_of(&column.name), found, true),
        };
        if self.fields.iter().any(|earlier| earlier.name() == field.name()) {
            let message = format!("two columns of the file stand for column {}", excerpt(field.name()));
            return Err(
                Error::new(ErrorKind::UnknownColumn, message).with_hint("rename or remove one of them")
            );
        }
        if *field.name() != column.name {
            self.options.renames.insert(column.name.clone(), field.name().clone());
        } else if self.options.header != Some(false) {
            self.notices.extend(column.renaming_notice(index));
        }
        self.fields.push(field);
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<Survey> {
        if self.fields.is_empty() && self.target.is_none() {
            return Err(Error::new(ErrorKind::Malformed, "the file names no columns")
                .with_hint("create the table first, or give a file with at least one value"));
        }
        Ok(Survey {
            schema: Arc::new(Schema::new(self.fields)),
            notices: self.notices,
            options: self.options,
        })
    }
}
