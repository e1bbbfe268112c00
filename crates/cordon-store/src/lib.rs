//! Cordon's SQLite file: tables, catalog records and transactions.
//!
//! SQLite is used as storage alone. No text that a user wrote is ever run by it: names are quoted,
//! and values are bound. Rows go in and come out as Arrow arrays. No rule is enforced here, but
//! [`Store::save_catalog`] keeps the keys of sealed tables in step with the rules.
//! `docs/file-format.md` and `docs/sealed-format.md` say what the file holds.
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod backup;
mod batch;
mod checksum;
mod define;
mod disk;
mod dump;
mod error;
mod fault;
mod file_key;
mod handle;
mod hint;
mod inspect;
mod records;
mod rekey;
mod salvage;
mod scan;
mod sealed;
mod sql;
mod store;
mod table;
mod types;
mod value;
mod verify;
mod write;

pub use define::NewColumn;
pub use error::{Error, Result, Violation};
pub use fault::{Fault, Problem, SealingError};
pub use file_key::FileKey;
pub use hint::{Comparison, Hint};
pub use inspect::Contents;
pub use records::Stamp;
pub use scan::Scan;
pub use sealed::{Resealed, exported_columns};
pub use store::{DataVersion, Store};
pub use table::{Column, Index, IndexKind, Origin, RowId, ScanField, Table, name_in_file};
pub use types::ColumnType;
pub use verify::Verification;
pub use write::{Conflicts, Inserted, Values};
