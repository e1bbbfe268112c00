//! Which column of an existing table each column of a file means.

use std::collections::HashMap;

use arrow::datatypes::{Field, Schema};

use crate::error::{Error, ErrorKind, Result, count, excerpt, list};
use crate::header::Column;
use crate::names::fold;
use crate::options::ReadOptions;

/// The table that a file is going into.
pub(crate) struct Target<'a> {
    schema: &'a Schema,
    by_position: bool,
    exact: HashMap<&'a str, &'a Field>,
    folded: HashMap<String, &'a Field>,
}

impl<'a> Target<'a> {
    pub(crate) fn new(schema: &'a Schema, by_position: bool) -> Self {
        // Reversed, so that the first of two names that fold alike is the one that stays.
        let fields = || schema.fields().iter().map(AsRef::as_ref).rev();
        Self {
            schema,
            by_position,
            exact: fields().map(|field: &Field| (field.name().as_str(), field)).collect(),
            folded: fields().map(|field: &Field| (fold(field.name()), field)).collect(),
        }
    }

    pub(crate) fn field(&self, index: usize, column: &Column, options: &ReadOptions) -> Result<&'a Field> {
        let exact = |name: &str| self.exact.get(name).copied();
        let folded = |name: &str| self.folded.get(&fold(name)).copied();
        let found = match options.renames.get(&column.name) {
            Some(name) => exact(name).or_else(|| folded(name)),
            None if self.by_position => self.schema.fields().get(index).map(AsRef::as_ref),
            None if fold(&column.written) == column.name => {
                exact(&column.written).or_else(|| exact(&column.name)).or_else(|| folded(&column.name))
            }
            // A second `id` goes to the `id_2` that an earlier import made of it.
            None => folded(&column.name).or_else(|| exact(&column.written)),
        };
        found.ok_or_else(|| self.unknown(index, options.name_of(&column.name)))
    }

    fn unknown(&self, index: usize, name: &str) -> Error {
        let (fields, number) = (self.schema.fields(), index + 1);
        let (message, remedy) = if self.by_position && index >= fields.len() {
            let has = count(fields.len(), "column");
            (format!("the file has a column {number}, but the table has only {has}"), "")
        } else {
            (
                format!("the table has no column {}, which is column {number} of the file", excerpt(name)),
                "; if the file has no header, pass --header false",
            )
        };
        let names = list(fields.iter().map(|field| field.name()));
        Error::new(ErrorKind::UnknownColumn, message)
            .with_hint(format!("the table's columns are {names}{remedy}"))
    }
}
