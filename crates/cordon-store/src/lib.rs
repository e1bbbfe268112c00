//! Cordon's SQLite file: tables, catalog records and transactions.
//!
//! SQLite is used as storage alone. No text that a user wrote is ever run by it: names are quoted,
//! and values are bound. Rows go in and come out as Arrow arrays, and nothing here knows of roles
//! or rules. `docs/file-format.md` says what the file holds.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod define;
mod dump;
mod error;
mod handle;
mod hint;
mod inspect;
mod records;
mod scan;
mod sql;
mod store;
mod table;
mod types;
mod value;
mod write;

pub use define::NewColumn;
pub use error::{Error, Result, Violation};
pub use hint::{Comparison, Hint};
pub use inspect::Contents;
pub use records::{FORMAT_VERSION, Record, Stamp};
pub use scan::Scan;
pub use store::Store;
pub use table::{Column, Index, IndexKind, Origin, RowId, ScanField, Table};
pub use types::ColumnType;
pub use write::{Conflicts, Inserted, Values};
