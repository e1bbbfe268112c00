//! Sealed tables, behind the same calls as plain ones.
//!
//! SQLite's table of a sealed table's name stays, empty, and defines it. The rows are in [`NODES`], one
//! tree for each set of rows that have the same row grants, and what the root signed is in [`RECORDS`].
//!
//! - [`layout`] loads those records, and [`catalog`] checks the catalog against them.
//! - [`scan`] reads rows, of which [`wanted`] rules out what it can.
//! - [`editor`] holds changed trees in memory until the commit signs them, and [`write`] uses it.
//! - [`reseal`] follows a change of the catalog: [`plan`] decides which keys stay, and [`rebuild`]
//!   re-encrypts the rows of the others. [`convert`] and [`define`] do so for `ALTER TABLE`.

mod catalog;
mod convert;
mod define;
mod editor;
mod export;
mod layout;
mod merge;
mod nodes;
mod open;
mod plan;
mod rebuild;
mod reseal;
mod scan;
mod scrub;
mod verify;
mod wanted;
mod write;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::Arc;

use cordon_seal::Keyring;

pub(crate) use define::RowChange;
pub use export::exported_columns;
pub use reseal::Resealed;
pub(crate) use scan::SealedScan;
pub(crate) use wanted::index_for;

use self::editor::OpenSet;
use self::layout::Layout;
use self::scrub::Scrub;
use crate::Store;

pub(crate) const RECORDS: &str = "cordon_sealed_records";
pub(crate) const NODES: &str = "cordon_sealed_nodes";

/// What one connection knows of the sealed tables.
#[derive(Debug, Default)]
pub(crate) struct Vault {
    keyring: RefCell<Keyring>,
    layout: RefCell<Option<Arc<Layout>>>,
    /// Whether this transaction has compared `layout` with the file.
    is_current: Cell<bool>,
    /// Whether this transaction has made the root, which may then yet be rolled back.
    has_made_root: Cell<bool>,
    /// Whether a sealed table's definition has changed since the keys were last decided.
    is_redefined: Cell<bool>,
    /// The sets that this transaction has used, by number.
    open: RefCell<HashMap<u32, OpenSet>>,
    /// Rises whenever stored nodes may have changed under a scan.
    generation: Cell<u64>,
    scrub: Cell<Scrub>,
}

impl Store {
    /// Gives the connection a session's keys. Until then it has none.
    pub fn set_keyring(&self, keyring: Keyring) {
        self.vault.keyring.replace(keyring);
        self.vault.layout.take();
        self.vault.is_current.set(false);
    }

    fn keyring(&self) -> Keyring {
        self.vault.keyring.borrow().clone()
    }
}

impl Vault {
    fn forget_unsaved(&self) {
        self.open.take();
        self.is_current.set(false);
        self.generation.update(|generation| generation + 1);
    }

    pub(crate) fn end_transaction(&self) {
        self.forget_unsaved();
        self.has_made_root.set(false);
    }

    pub(crate) fn abandon_savepoint(&self) {
        self.forget_unsaved();
        self.scrub.update(Scrub::after_partial_rollback);
    }

    pub(crate) fn abandon_transaction(&self) {
        self.end_transaction();
        self.scrub.update(Scrub::after_rollback);
    }
}
