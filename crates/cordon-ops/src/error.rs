//! What can go wrong with an operation. No message holds a value of the data.

use arrow::error::ArrowError;

/// The result of checking or running an operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure of the caller's own, in reading an input or writing an output.
pub type HostError = Box<dyn std::error::Error + Send + Sync>;

/// The failures, divided by what the user has to do next.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No operation has this name.
    #[error("there is no operation {name}; the operations are {known}")]
    UnknownOperation {
        /// As given.
        name: String,
        /// Those that exist.
        known: String,
    },
    /// An argument is missing, unknown, repeated, of the wrong type or out of range.
    #[error("parameter {parameter}: {problem}")]
    Argument {
        /// Its name.
        parameter: String,
        /// The cause and the remedy.
        problem: String,
    },
    /// An argument, or the model, names a column that the input lacks.
    #[error("parameter {parameter}: column {column:?} does not exist in {table}")]
    UnknownColumn {
        /// The parameter that names it.
        parameter: &'static str,
        /// The column.
        column: String,
        /// The input, as the call names it.
        table: String,
    },
    /// The rows do not suit the operation.
    #[error("{0}")]
    Data(String),
    /// TrustedFlow has it, and Cordon does not.
    #[error("{0}")]
    Unsupported(String),
    /// The table given as a model or a rule is not one.
    #[error("the table is not a model or a rule, or it is damaged; make it again")]
    DamagedModel,
    /// A later release made the model or the rule.
    #[error("the model or rule was made by a newer release of Cordon; upgrade, or make it again")]
    NewerModel,
    /// A request lists other columns than its operation reads.
    #[error("the request does not list exactly the tables and columns that its operation reads")]
    RequestMismatch,
    /// A figure would describe too few. It does not say which, nor how few.
    #[error(
        "the report, or a feature or bucket of it, covers fewer than {0} rows or entities; \
         use more rows, fewer buckets, or features with fewer NULLs"
    )]
    BelowThreshold(usize),
    /// The operation must hold more than it may.
    #[error(
        "{operation} must hold more in memory than the limit of {limit} bytes; \
         give it fewer rows or columns, or raise the limit"
    )]
    MemoryLimit {
        /// Its `CALL` name.
        operation: &'static str,
        /// In bytes.
        limit: usize,
    },
    /// The host asked to stop.
    #[error("the operation was cancelled")]
    Cancelled,
    /// An input or the host failed. This is its error, unchanged.
    #[error(transparent)]
    Host(HostError),
    /// A fault of Cordon's.
    #[error("internal error in an operation: {0}")]
    Internal(&'static str),
}

impl Error {
    /// The SQLSTATE to report it with. [`Error::Host`] holds an error that has its own.
    pub fn sqlstate(&self) -> &'static str {
        match self {
            Self::UnknownOperation { .. } => "42883",
            Self::Argument { .. } | Self::Data(_) | Self::DamagedModel => "22023",
            Self::UnknownColumn { .. } => "42703",
            Self::Unsupported(_) | Self::NewerModel => "0A000",
            Self::RequestMismatch | Self::BelowThreshold(_) => "42501",
            Self::MemoryLimit { .. } => "54000",
            Self::Cancelled => "57014",
            Self::Host(_) | Self::Internal(_) => "XX000",
        }
    }

    pub(crate) fn argument(parameter: &str, problem: impl Into<String>) -> Self {
        Self::Argument { parameter: parameter.into(), problem: problem.into() }
    }

    pub(crate) fn no_rows() -> Self {
        Self::Data("the input has no rows; this operation needs some".into())
    }

    pub(crate) fn overflow() -> Self {
        Self::Data("the numbers are too large to compute with; scale the columns down".into())
    }
}

/// Arrow's own messages may quote a value, so they go no further.
impl From<ArrowError> for Error {
    fn from(_: ArrowError) -> Self {
        Self::Internal("a batch has columns that Arrow cannot convert or combine")
    }
}
