//! Putting a survey together, a column at a time.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};

use super::Survey;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::header::{Column, Header};
use crate::options::ReadOptions;
use crate::target::Target;

/// A [`Survey`] in the making.
pub(crate) struct Draft<'a> {
    target: Option<&'a Target<'a>>,
    fields: Vec<Field>,
    names: HashSet<String>,
    pub(super) notices: Vec<String>,
    pub(super) options: ReadOptions,
}

impl<'a> Draft<'a> {
    /// Refuses an option about a column that the file lacks, which would otherwise do nothing.
    pub(crate) fn new(
        header: &Header,
        target: Option<&'a Target<'a>>,
        options: &ReadOptions,
    ) -> Result<Self> {
        let known: HashSet<_> = header.columns().iter().map(|column| &column.name).collect();
        if let Some((key, name)) = options.named_columns().find(|(_, name)| !known.contains(name)) {
            return Err(header.unknown(name).at(format_args!("option {key}")));
        }
        let (fields, names, notices) = Default::default();
        Ok(Self { target, fields, names, notices, options: options.clone() })
    }

    /// Adds a column of the file, which has the type `found` unless the target gives it one.
    pub(crate) fn add(&mut self, index: usize, column: &Column, found: DataType) -> Result<()> {
        let field = match self.target {
            Some(target) => target.field(index, column, &self.options)?.clone().with_nullable(true),
            None => Field::new(self.options.name_of(&column.name), found, true),
        };
        if !self.names.insert(field.name().clone()) {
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
        let schema = Arc::new(Schema::new(self.fields));
        Ok(Survey { schema, notices: self.notices, options: self.options })
    }
}
