//! The formats `csv` and `excel-csv`.

use arrow::datatypes::SchemaRef;

use super::{Layout, Printer};
use crate::csv::Dialect;

const DIALECT: Dialect = Dialect::new(b',');

pub(super) struct Csv {
    schema: SchemaRef,
    for_spreadsheets: bool,
    scratch: String,
}

impl Csv {
    pub(super) fn plain(schema: SchemaRef) -> Self {
        Self { schema, for_spreadsheets: false, scratch: String::new() }
    }

    pub(super) fn for_spreadsheets(schema: SchemaRef) -> Self {
        Self { for_spreadsheets: true, ..Self::plain(schema) }
    }
}

impl Layout for Csv {
    fn start(&mut self, out: &mut String) {
        out.extend(self.for_spreadsheets.then_some('\u{feff}'));
        for (index, field) in self.schema.fields().iter().enumerate() {
            out.extend((index > 0).then_some(','));
            push_field(field.name(), self.for_spreadsheets, out);
        }
        out.push('\n');
    }

    fn row(&mut self, columns: &[Printer], row: usize, out: &mut String) {
        for (index, column) in columns.iter().enumerate() {
            out.extend((index > 0).then_some(','));
            if let Some(text) = column.text(row, &mut self.scratch) {
                push_field(text, self.for_spreadsheets && !column.is_finite_number(text), out);
            }
        }
        out.push('\n');
    }
}

fn push_field(text: &str, is_guarded: bool, out: &mut String) {
    let may_be_formula =
        || text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    // A spreadsheet that splits at semicolons or tabs would start a new cell there.
    let may_be_split = || text.contains([';', '\t']);
    if is_guarded && may_be_formula() {
        push_field(&format!("'{text}"), true, out);
    } else if text.is_empty() || DIALECT.needs_quotes(text) || (is_guarded && may_be_split()) {
        DIALECT.quote_into(text, out);
    } else {
        out.push_str(text);
    }
}
