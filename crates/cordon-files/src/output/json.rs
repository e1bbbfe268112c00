//! The format `json`: an array with one object to a line.

use arrow::datatypes::Schema;

use super::printer::{json_keys, push_object};
use super::{Layout, Printer};

pub(super) struct Json {
    keys: Vec<String>,
    has_rows: bool,
}

impl Json {
    pub(super) fn new(schema: &Schema) -> Self {
        Self { keys: json_keys(schema.fields()), has_rows: false }
    }
}

impl Layout for Json {
    fn start(&mut self, out: &mut String) {
        out.push('[');
    }

    fn row(&mut self, columns: &[Printer], row: usize, out: &mut String) {
        out.push_str(if self.has_rows { ",\n" } else { "\n" });
        push_object(&self.keys, columns, row, out);
        self.has_rows = true;
    }

    fn end(&mut self, out: &mut String) {
        out.push_str(if self.has_rows { "\n]\n" } else { "]\n" });
    }
}
