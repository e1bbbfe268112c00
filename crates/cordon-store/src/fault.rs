//! What can go wrong with keys, signatures and checksums. No message holds a secret or a stored value.

use std::fmt;

use crate::Error;

/// The failures, each with its SQLSTATE and its remedy.
#[derive(Debug, thiserror::Error)]
pub enum SealingError {
    /// The keyring does not open some of the rows that are asked for.
    #[error("this session holds no key that opens these rows of the sealed table {0}")]
    CannotOpen(String),
    /// The keyring may not sign some of the rows that would change.
    #[error("this session holds no key that may sign this change to the sealed table {0}")]
    CannotSign(String),
    /// The change needs the root's signature.
    #[error("this change bears on sealed tables or their keys, and this session holds no superuser's key")]
    NoRootKey,
    /// The change would leave the root key with nobody.
    #[error("no superuser would be left with a password or key")]
    LastRootHolder,
    /// The table is not of a kind that allows it.
    #[error("table {table} cannot {action}, since it has {obstacle}")]
    Unsuitable {
        /// The table.
        table: String,
        /// What was asked for.
        action: &'static str,
        /// What stands in the way.
        obstacle: &'static str,
    },
    /// A set's key has encrypted as many rows as random nonces allow.
    #[error("a key of the sealed table {0} has been used as often as is safe")]
    WornKey(String),
    /// There is no such row to export.
    #[error("the file has no sealed table {0} with a row {1}")]
    NoSuchRow(String, i64),
    /// Something is damaged or forged.
    #[error("{0}")]
    Fault(Fault),
    /// A record of the catalog cannot be read.
    #[error(transparent)]
    Record(cordon_policy::RecordError),
    /// The file looks encrypted, and no key was given.
    #[error("the file is encrypted, or is not a database")]
    NoFileKey,
    /// The key does not decrypt the file.
    #[error("the key does not open the file")]
    WrongFileKey,
    /// The text is not pairs of hexadecimal digits.
    #[error("the file's key is not in hexadecimal")]
    NotHex,
    /// The file's key cannot change under another connection.
    #[error("another connection has the file open")]
    InUse,
    /// The path leads to another file than it did, as after a change of the file's key.
    #[error("the database file has been replaced since it was opened")]
    Replaced,
    /// A key, a root or an exported row is at fault.
    #[error(transparent)]
    Key(#[from] cordon_seal::Error),
}

/// One piece of damage.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    /// The table's name to SQLite, unless the whole file is concerned.
    pub table: Option<String>,
    /// The lowest and the highest rowid that may be concerned, where that is known.
    pub rows: Option<(i64, i64)>,
    /// What is wrong.
    pub problem: Problem,
}

/// The kinds of [`Fault`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    /// A plain row fails its checksum.
    #[error("the row does not match its checksum")]
    Checksum,
    /// A sealed row fails its sum, does not open, or is in the wrong set.
    #[error("the sealed row is damaged or forged")]
    Row,
    /// A node of rows is not what was signed.
    #[error("a sealed row is damaged, forged, missing or replayed")]
    Rows,
    /// A node of tokens is not what was signed.
    #[error("the sealed index of its keys is damaged or forged")]
    Index,
    /// A head is missing, or was not signed by a writer.
    #[error("its sealed rows lack a valid signature")]
    Signature,
    /// SQLite's table of the sealed table's name has rows.
    #[error("it is sealed, but holds plain rows")]
    PlainRows,
    /// SQLite or the catalog has it otherwise than the root signed.
    #[error("its definition is not the one that was sealed")]
    Definition,
    /// The signed records are incomplete, or the catalog differs from them.
    #[error("the roles, rules or keys are not those that the root signed")]
    Catalog,
    /// The root is not the one asked for.
    #[error("the file does not have the expected root")]
    Root,
    /// SQLite cannot read it.
    #[error("SQLite's pages are damaged")]
    Pages,
}

impl SealingError {
    /// PostgreSQL's code for it.
    pub fn sqlstate(&self) -> &'static str {
        match self {
            Self::CannotOpen(_) | Self::CannotSign(_) | Self::NoRootKey => "42501",
            Self::LastRootHolder | Self::WornKey(_) | Self::Replaced => "55000",
            Self::Unsuitable { .. } => "0A000",
            Self::NoSuchRow(..) | Self::NotHex => "22023",
            Self::Fault(_) | Self::Record(_) => "XX001",
            Self::NoFileKey | Self::WrongFileKey => "28P01",
            Self::InUse => "55P03",
            Self::Key(cause) => cause.sqlstate(),
        }
    }

    /// What the user can do about it.
    pub fn hint(&self) -> &'static str {
        match self {
            Self::CannotOpen(_) | Self::CannotSign(_) => {
                "a role that a rule limits, or that lacks some write privilege, gets no such key; it works \
                 through a server that a superuser has unlocked, or under a superuser's --as"
            }
            Self::NoRootKey => {
                "log in as a superuser with a password or key, or use a server unlocked by one"
            }
            Self::LastRootHolder => "give another superuser a password or key first",
            Self::Unsuitable { .. } => "copy it with CREATE TABLE ... AS SELECT, and use the copy",
            Self::WornKey(_) => "any GRANT or REVOKE that changes the table's privileges renews it",
            Self::NoSuchRow(..) => "check the name and the rowid; only rows of sealed tables are exported",
            Self::Fault(_) => {
                "cordon verify lists every fault; restore a backup, or save the rest with cordon dump --salvage"
            }
            Self::Record(_) => "restore the file from a backup",
            Self::NoFileKey => "give its key in CORDON_FILE_KEY or with PRAGMA key",
            Self::WrongFileKey => "check the key; a plain file takes none, and PRAGMA rekey encrypts one",
            Self::NotHex => "give two of the digits 0-9 and a-f for each byte",
            Self::InUse => "close every other connection, and try again",
            Self::Replaced => "open it again",
            Self::Key(cause) => cause.hint(),
        }
    }
}

impl Problem {
    pub(crate) fn in_file(self) -> Fault {
        Fault { table: None, rows: None, problem: self }
    }

    pub(crate) fn in_table(self, table: &str) -> Fault {
        Fault { table: Some(table.into()), rows: None, problem: self }
    }

    pub(crate) fn in_row(self, table: &str, row_id: i64) -> Fault {
        Fault { rows: Some((row_id, row_id)), ..self.in_table(table) }
    }
}

impl Fault {
    /// For `map_err`: this fault in place of damage that says nothing of where it is.
    pub(crate) fn instead_of(self, error: cordon_seal::Error) -> Error {
        if matches!(error, cordon_seal::Error::Damaged) { self.into() } else { error.into() }
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        SealingError::Fault(fault).into()
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(table) = &self.table else { return write!(f, "{}", self.problem) };
        match self.rows {
            None => write!(f, "table {table}"),
            Some((low, high)) if low == high => write!(f, "table {table}, rowid {low}"),
            Some((low, i64::MAX)) => write!(f, "table {table}, rowids from {}", low.max(1)),
            Some((low, high)) => write!(f, "table {table}, rowids {low} to {high}"),
        }?;
        write!(f, ": {}", self.problem)
    }
}
