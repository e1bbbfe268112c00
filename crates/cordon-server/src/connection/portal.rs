//! What the extended protocol keeps between messages. None of it is a plan: each execution is
//! under the role and the rules of that moment.

use std::sync::Arc;

use cordon::arrow::datatypes::SchemaRef;
use cordon::{Description, Error, Parameter, Result, SqlState};
use pgwire::messages::extendedquery::Bind;
use zeroize::Zeroizing;

use crate::failure::violation;
use crate::values::{Formats, ParameterType, wire_type};

pub(super) struct Statement {
    pub(super) sql: Zeroizing<String>,
    pub(super) parameters: Vec<ParameterType>,
    /// As they were at `Parse`, which is what the client counts on.
    pub(super) columns: Option<SchemaRef>,
}

/// A statement with values for its parameters.
pub(super) struct Portal {
    pub(super) statement: Arc<Statement>,
    pub(super) formats: Formats,
    pub(super) progress: Progress,
    /// Whether its `Describe` is yet to be answered, by the `Execute` that follows it.
    pub(super) owes_description: bool,
}

pub(super) enum Progress {
    Bound {
        parameters: Vec<Parameter>,
        bytes: usize,
    },
    /// The rest of its rows are in the library's cursor of the same name.
    Suspended,
    Done {
        is_query: bool,
    },
}

impl Statement {
    /// `declared` has the types that the client gave, with 0 for one that it left open.
    pub(super) fn new(sql: Zeroizing<String>, declared: &[u32], description: Description) -> Self {
        let inferred = description.parameters.into_iter().enumerate();
        let parameters = inferred.map(|(index, ty)| ParameterType::new(declared.get(index).copied(), ty));
        Self { sql, parameters: parameters.collect(), columns: description.columns }
    }

    /// Refuses rows that the client would take for something else.
    pub(super) fn require_columns(&self, now: Option<&SchemaRef>) -> Result<()> {
        let outline = |columns: Option<&SchemaRef>| {
            let fields = columns?.fields().iter();
            Some(fields.map(|field| (field.name().clone(), wire_type(field.data_type()))).collect::<Vec<_>>())
        };
        if outline(self.columns.as_ref()) == outline(now) {
            return Ok(());
        }
        Err(Error::new(SqlState::ResultChanged, "cached plan must not change result type")
            .with_detail("the statement's columns are no longer those that it was prepared with")
            .with_hint("prepare it again"))
    }
}

impl Portal {
    pub(super) fn new(statement: Arc<Statement>, bind: &Bind) -> Result<Self> {
        let (given, wanted) = (bind.parameters.len(), statement.parameters.len());
        if given != wanted {
            return Err(violation(format!("{given} parameters were given to a statement that has {wanted}")));
        }
        let formats = Formats::new(&bind.parameter_format_codes, given)?;
        let values = statement.parameters.iter().zip(&bind.parameters).enumerate();
        let parameters = values.map(|(index, (ty, value))| {
            ty.read(value.as_deref(), formats.of(index))
                .map_err(|cause| cause.within(format_args!("parameter ${}", index + 1)))
        });
        let bytes = bind.parameters.iter().flatten().map(|value| value.len()).sum::<usize>()
            + given * size_of::<Parameter>();
        let progress = Progress::Bound { parameters: parameters.collect::<Result<_>>()?, bytes };
        let formats = match &statement.columns {
            Some(columns) => Formats::new(&bind.result_column_format_codes, columns.fields().len())?,
            None => Formats::TEXT,
        };
        Ok(Self { statement, formats, progress, owes_description: false })
    }

    /// The memory that it keeps, as if it alone held its statement.
    pub(super) fn bytes(&self) -> usize {
        self.statement.sql.len() + if let Progress::Bound { bytes, .. } = self.progress { bytes } else { 0 }
    }
}
