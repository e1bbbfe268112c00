//! The format `markdown`.

use arrow::datatypes::SchemaRef;

use super::{Layout, Printer, printable};

pub(super) struct Markdown {
    schema: SchemaRef,
    scratch: String,
}

impl Markdown {
    pub(super) fn new(schema: SchemaRef) -> Self {
        Self { schema, scratch: String::new() }
    }
}

impl Layout for Markdown {
    fn start(&mut self, out: &mut String) {
        self.schema.fields().iter().for_each(|field| push_cell(field.name(), out));
        out.push_str("|\n");
        for field in self.schema.fields() {
            out.push_str(if field.data_type().is_numeric() { "| ---: " } else { "| --- " });
        }
        out.push_str("|\n");
    }

    fn row(&mut self, columns: &[Printer], row: usize, out: &mut String) {
        for column in columns {
            push_cell(column.text(row, &mut self.scratch).unwrap_or("NULL"), out);
        }
        out.push_str("|\n");
    }
}

fn push_cell(text: &str, out: &mut String) {
    out.push_str("| ");
    for (index, line) in text.split('\n').enumerate() {
        if index > 0 {
            out.push_str("<br>");
        }
        let line = printable(line);
        let mut chars = line.chars().peekable();
        while let Some(c) = chars.next() {
            let is_inside_word =
                out.ends_with(char::is_alphanumeric) && chars.peek().is_some_and(|c| c.is_alphanumeric());
            match c {
                '<' => out.push_str("&lt;"),
                '>' => out.push_str("&gt;"),
                '&' => out.push_str("&amp;"),
                // There it cannot start emphasis, and `user_id` stays readable.
                '_' if is_inside_word => out.push(c),
                '|' | '\\' | '`' | '*' | '_' | '~' | '[' | ']' | '$' => out.extend(['\\', c]),
                _ => out.push(c),
            }
        }
    }
    out.push(' ');
}
