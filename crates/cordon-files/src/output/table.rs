//! The format `table`, laid out as psql does it.
//!
//! No value is ever cut short. One that is wider than its column pushes the rest of its row aside.

use std::iter;

use arrow::datatypes::Schema;
use unicode_width::UnicodeWidthStr;

use super::{Layout, Printer, printable};
use crate::error::count;

/// How much of a result is held back to size the columns.
const SAMPLE_ROWS: usize = 1000;
const SAMPLE_BYTES: usize = 1 << 20;

/// Keeps one long value from padding every other row to its length.
const MAX_WIDTH: usize = 120;

pub(super) struct Table {
    columns: Vec<Column>,
    /// The first rows, until the header is printed.
    held: Option<Vec<Vec<String>>>,
    held_bytes: usize,
    rows: u64,
    scratch: String,
}

struct Column {
    name: String,
    width: usize,
    aligns_right: bool,
    /// A query plan is unreadable on one line. In data, a line break could forge a row.
    keeps_line_breaks: bool,
}

impl Table {
    pub(super) fn new(schema: &Schema) -> Self {
        let names: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        let is_plan = matches!(names.as_slice(), ["plan_type", "plan"] | ["QUERY PLAN"]);
        let columns = schema.fields().iter().map(|field| {
            let name = printable(field.name()).into_owned();
            Column {
                width: name.width(),
                name,
                aligns_right: field.data_type().is_numeric(),
                keeps_line_breaks: is_plan,
            }
        });
        Self {
            columns: columns.collect(),
            held: Some(Vec::new()),
            held_bytes: 0,
            rows: 0,
            scratch: String::new(),
        }
    }

    /// Sizes the columns, and prints the header and the rows that were held back.
    fn release(&mut self, out: &mut String) {
        let Some(held) = self.held.take() else { return };
        for (column, cell) in held.iter().flat_map(|row| row.iter().enumerate()) {
            if let Some(column) = self.columns.get_mut(column) {
                let width = cell.lines().map(str::width).max().unwrap_or(0);
                column.width = column.width.max(width.min(MAX_WIDTH));
            }
        }
        self.push_line(self.columns.iter().map(|column| column.name.as_str()), out);
        let rules: Vec<_> = self.columns.iter().map(|column| "-".repeat(column.width + 2)).collect();
        out.push_str(&rules.join("+"));
        out.push('\n');
        held.iter().for_each(|row| self.push_row(row, out));
    }

    fn push_row(&self, cells: &[String], out: &mut String) {
        let mut cells: Vec<_> = cells.iter().map(|cell| cell.lines().peekable()).collect();
        loop {
            self.push_line(cells.iter_mut().map(|lines| lines.next().unwrap_or_default()), out);
            if cells.iter_mut().all(|lines| lines.peek().is_none()) {
                break;
            }
        }
    }

    fn push_line<'a>(&self, cells: impl Iterator<Item = &'a str>, out: &mut String) {
        let mut end = out.len();
        for (index, (column, cell)) in self.columns.iter().zip(cells).enumerate() {
            if index > 0 {
                out.push_str(" |");
                end = out.len();
            }
            let padding = column.width.saturating_sub(cell.width());
            let (before, after) = if column.aligns_right { (padding, 0) } else { (0, padding) };
            out.extend(iter::repeat_n(' ', 1 + before));
            out.push_str(cell);
            if !cell.is_empty() {
                end = out.len();
            }
            out.extend(iter::repeat_n(' ', after));
        }
        out.truncate(end);
        out.push('\n');
    }
}

impl Layout for Table {
    fn row(&mut self, printers: &[Printer], row: usize, out: &mut String) {
        let cells = printers.iter().zip(&self.columns).map(|(printer, column)| {
            match printer.text(row, &mut self.scratch) {
                None => "NULL".to_owned(),
                Some(text) if column.keeps_line_breaks => {
                    text.lines().map(printable).collect::<Vec<_>>().join("\n")
                }
                Some(text) => printable(text).into_owned(),
            }
        });
        let cells: Vec<_> = cells.collect();
        self.rows += 1;
        let Some(held) = &mut self.held else { return self.push_row(&cells, out) };
        self.held_bytes += cells.iter().map(String::len).sum::<usize>();
        held.push(cells);
        if held.len() >= SAMPLE_ROWS || self.held_bytes >= SAMPLE_BYTES {
            self.release(out);
        }
    }

    fn end(&mut self, out: &mut String) {
        self.release(out);
        out.push_str(&format!("({})\n", count(self.rows, "row")));
    }
}
