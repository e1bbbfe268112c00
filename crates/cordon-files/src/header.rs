//! The names of a file's columns, and which column of a table each one means.

use std::collections::HashSet;

use arrow::datatypes::{Field, Schema};

use crate::error::{Error, ErrorKind, Result, count, excerpt};
use crate::options::ReadOptions;

/// Keeps the keys of a JSON file from growing without bound.
const MAX_COLUMNS: usize = 10_000;

/// Every stored table has a column of this name already.
const RESERVED_NAME: &str = "rowid";

/// A name as SQL spells it without quotes.
pub(crate) fn fold(name: &str) -> String {
    name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').to_lowercase()
}

pub(crate) struct Column {
    /// As the file spells it; empty if the file gives no name.
    pub(crate) written: String,
    /// Folded, and unique within the file.
    pub(crate) name: String,
}

impl Column {
    pub(crate) fn is_unnamed(&self) -> bool {
        self.written.is_empty()
    }

    pub(crate) fn renaming_notice(&self, index: usize) -> Option<String> {
        let reason = match fold(&self.written) {
            folded if folded == self.name => return None,
            folded if folded.is_empty() => "it has no name".to_owned(),
            folded if folded == RESERVED_NAME => format!("the name {RESERVED_NAME} is reserved"),
            folded => format!("an earlier column is named {}", excerpt(&folded)),
        };
        Some(format!("column {} is named {} because {reason}", index + 1, excerpt(&self.name)))
    }
}

#[derive(Default)]
pub(crate) struct Header {
    columns: Vec<Column>,
    taken: HashSet<String>,
}

impl Header {
    pub(crate) fn new<'a>(written: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let written: Vec<_> = written.into_iter().collect();
        // A fresh name must not take the place of one that the file uses further right.
        let spoken_for = written.iter().map(|name| fold(name)).collect();
        let mut header = Self::default();
        written.into_iter().try_for_each(|name| header.add_avoiding(name, &spoken_for).map(drop))?;
        Ok(header)
    }

    /// The columns of `schema`, under their exact names.
    pub(crate) fn of_schema(schema: &Schema) -> Self {
        let names = || schema.fields().iter().map(|field| field.name().clone());
        let columns = names().map(|name| Column { written: name.clone(), name }).collect();
        Self { columns, taken: names().collect() }
    }

    pub(crate) fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Adds a column and returns its index.
    pub(crate) fn add(&mut self, written: &str) -> Result<usize> {
        self.add_avoiding(written, &HashSet::new())
    }

    fn add_avoiding(&mut self, written: &str, spoken_for: &HashSet<String>) -> Result<usize> {
        let index = self.columns.len();
        if index == MAX_COLUMNS {
            return Err(Error::new(
                ErrorKind::TooLarge,
                format!("the file has more than {MAX_COLUMNS} columns"),
            ));
        }
        let folded = fold(written);
        let stem = if folded.is_empty() { format!("column{}", index + 1) } else { folded.clone() };
        let (mut name, mut suffix) = (stem.clone(), 1);
        while name == RESERVED_NAME
            || self.taken.contains(&name)
            || (name != folded && spoken_for.contains(&name))
        {
            suffix += 1;
            name = format!("{stem}_{suffix}");
        }
        self.taken.insert(name.clone());
        self.columns.push(Column { written: written.trim().to_owned(), name });
        Ok(index)
    }

    /// The column that is read as `name`: in that very spelling, or else in any letter case.
    pub(crate) fn find(&self, name: &str, options: &ReadOptions) -> Option<(usize, &Column)> {
        let named =
            |name: &str| self.columns.iter().enumerate().find(|(_, c)| options.name_of(&c.name) == name);
        named(name).or_else(|| named(&fold(name)))
    }

    /// Like [`find`](Self::find), for a header that cannot grow.
    pub(crate) fn require(&self, name: &str, options: &ReadOptions) -> Result<(usize, &Column)> {
        self.find(name, options).ok_or_else(|| {
            Error::new(ErrorKind::UnknownColumn, format!("the file has no column {}", excerpt(name)))
                .with_hint(format!(
                    "its columns are {}",
                    list(self.columns.iter().map(|column| &column.name))
                ))
        })
    }
}

/// The table that a file is going into.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) schema: &'a Schema,
    pub(crate) by_position: bool,
}

impl<'a> Target<'a> {
    pub(crate) fn find(self, index: usize, column: &Column, options: &ReadOptions) -> Option<&'a Field> {
        let fields = || self.schema.fields().iter().map(AsRef::as_ref);
        if self.by_position && !options.renames.contains_key(&column.name) {
            return fields().nth(index);
        }
        let name = options.name_of(&column.name);
        let spelling = if name == column.name { &column.written } else { name };
        let folded = fold(name);
        fields()
            .find(|field: &&Field| field.name() == spelling)
            .or_else(|| fields().find(|field| fold(field.name()) == folded))
    }

    pub(crate) fn unknown(self, index: usize, column: &Column) -> Error {
        let fields = self.schema.fields();
        if self.by_position {
            let has = count(fields.len(), "column");
            let message = format!("the file has a column {}, but the table has only {has}", index + 1);
            return Error::new(ErrorKind::UnknownColumn, message);
        }
        let message = format!(
            "the table has no column {}, which is column {} of the file",
            excerpt(&column.name),
            index + 1
        );
        Error::new(ErrorKind::UnknownColumn, message).with_hint(format!(
            "the table's columns are {}; if the file has no header, pass --header false",
            list(fields.iter().map(|field| field.name()))
        ))
    }
}

fn list<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    const MAX_LISTED: usize = 30;
    let more = (names.len() > MAX_LISTED).then(|| "...".to_owned());
    names.take(MAX_LISTED).map(|name| excerpt(name)).chain(more).collect::<Vec<_>>().join(", ")
}
