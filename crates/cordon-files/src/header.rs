//! The names of a file's columns.

use std::collections::HashMap;

use arrow::datatypes::Schema;

use crate::error::{Error, ErrorKind, Result, excerpt, list};
use crate::names::{UniqueNames, fold};
use crate::options::ReadOptions;

/// Keeps the keys of a JSON file from growing without bound.
const MAX_COLUMNS: usize = 10_000;

/// Every stored table has a column of this name already.
const RESERVED_NAME: &str = "rowid";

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
    names: UniqueNames,
}

impl Header {
    pub(crate) fn new<'a>(written: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let written: Vec<_> = written.into_iter().collect();
        let names = UniqueNames::expecting(written.iter().copied().map(fold));
        let mut header = Self { columns: Vec::new(), names };
        for name in written {
            header.add(name)?;
        }
        Ok(header)
    }

    /// The columns of `schema`, under their exact names.
    pub(crate) fn of_schema(schema: &Schema) -> Self {
        let names = schema.fields().iter().map(|field| field.name());
        let columns = names.map(|name| Column { written: name.clone(), name: name.clone() });
        Self { columns: columns.collect(), names: UniqueNames::default() }
    }

    pub(crate) fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Adds a column and returns its index.
    pub(crate) fn add(&mut self, written: &str) -> Result<usize> {
        let index = self.columns.len();
        if index == MAX_COLUMNS {
            let message = format!("the file has more than {MAX_COLUMNS} columns");
            return Err(Error::new(ErrorKind::TooLarge, message)
                .with_hint("give each item a row of its own, not a column or a key"));
        }
        let name = match fold(written).as_str() {
            "" => self.names.make_up(&format!("column{}", index + 1)),
            RESERVED_NAME => self.names.make_up(&format!("{RESERVED_NAME}_2")),
            folded => self.names.claim(folded),
        };
        self.columns.push(Column { written: written.trim().to_owned(), name });
        Ok(index)
    }

    /// For each field, the column that is read under its name: in that very spelling, or else folded.
    pub(crate) fn locate(&self, schema: &Schema, options: &ReadOptions) -> Vec<Option<(usize, &Column)>> {
        let columns = self.columns.iter().enumerate();
        let by_name: HashMap<_, _> =
            columns.map(|(index, column)| (options.name_of(&column.name), (index, column))).collect();
        let find = |name: &str| by_name.get(name).or_else(|| by_name.get(fold(name).as_str())).copied();
        schema.fields().iter().map(|field| find(field.name())).collect()
    }

    /// Like [`locate`](Self::locate), for a header that cannot grow.
    pub(crate) fn require(&self, schema: &Schema, options: &ReadOptions) -> Result<Vec<(usize, &Column)>> {
        let found = self.locate(schema, options).into_iter().zip(schema.fields());
        found.map(|(column, field)| column.ok_or_else(|| self.unknown(field.name()))).collect()
    }

    pub(crate) fn unknown(&self, name: &str) -> Error {
        let names = list(self.columns.iter().map(|column| &column.name));
        Error::new(ErrorKind::UnknownColumn, format!("the file has no column {}", excerpt(name)))
            .with_hint(format!("its columns are {names}"))
    }
}
