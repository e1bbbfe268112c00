//! From a sealed row to its values.

use cordon_seal::{RowCipher, TokenKey, Value, values_of};
use zeroize::Zeroizing;

use super::layout::{SealedTable, Set};
use crate::batch::Batch;
use crate::handle::Handle;
use crate::sql::quoted;
use crate::value::from_sealed;
use crate::{Error, Problem, Result, SealingError, Store};

/// A row's values, as they are sealed.
pub(super) type Plaintext = Zeroizing<Vec<u8>>;

/// A set with the key that opens it.
#[derive(Debug)]
pub(super) struct KeyedSet {
    pub(super) set: Set,
    pub(super) cipher: RowCipher,
}

impl Store {
    pub(super) fn keyed(&self, table: &SealedTable, set: &Set) -> Result<KeyedSet> {
        let key = self.keyring().open_set(table.root, &table.own.record, &set.record)?;
        let key = key.ok_or_else(|| SealingError::CannotOpen(table.name().into()))?;
        Ok(KeyedSet { set: set.clone(), cipher: RowCipher::new(&key)? })
    }

    /// The secret of the table's unique keys, which only readers of the whole table have.
    pub(super) fn token_key(&self, table: &SealedTable) -> Result<Option<TokenKey>> {
        Ok(self.keyring().open(table.root, &table.own.record.key)?.as_ref().map(TokenKey::new).transpose()?)
    }

    /// Fails if another program has put rows into SQLite's table of this name.
    pub(super) fn require_no_plain_rows(&self, table: &SealedTable) -> Result<()> {
        let select = self.connection.prepare_cached(&format!("SELECT 1 FROM {}", quoted(table.name())));
        let has_rows = select.map_err(|_| Problem::Definition.in_table(table.name()))?.exists([])?;
        if has_rows { Err(Problem::PlainRows.in_table(table.name()).into()) } else { Ok(()) }
    }
}

impl KeyedSet {
    /// The plaintext of a row that its tree has proved, which is left in `buffer`.
    pub(super) fn open<'a>(
        &self,
        table: &SealedTable,
        row_id: i64,
        sealed: &[u8],
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        match self.cipher.open(row_id, sealed, buffer) {
            Ok(plaintext) if self.set.record.admits(row_id) => Ok(plaintext),
            _ => Err(Problem::Row.in_row(table.name(), row_id).into()),
        }
    }

    pub(super) fn plaintext(&self, table: &SealedTable, row_id: i64, sealed: &[u8]) -> Result<Plaintext> {
        let mut plaintext = Plaintext::default();
        let length = self.open(table, row_id, sealed, &mut plaintext)?.len();
        plaintext.truncate(length);
        Ok(plaintext)
    }
}

impl SealedTable {
    pub(super) fn values<'a>(&self, row_id: i64, plaintext: &'a [u8]) -> Result<Vec<Value<'a>>> {
        values_of(plaintext, self.own.record.columns.len())
            .map_err(|_| Problem::Row.in_row(self.name(), row_id).into())
    }

    pub(super) fn tokens(&self, key: Option<&TokenKey>, values: &[Value<'_>]) -> Result<Vec<Option<u128>>> {
        let tokens = self.own.record.unique_keys.iter().map(|columns| {
            let key = key.ok_or_else(|| SealingError::CannotSign(self.name().into()))?;
            Ok(key.token(columns.iter().map(|at| (*at, values.get(*at).copied().unwrap_or(Value::Null)))))
        });
        tokens.collect()
    }

    pub(super) fn push_row(&self, row_id: i64, plaintext: &[u8], batch: &mut Batch<'_>) -> Result<()> {
        let values = self.values(row_id, plaintext)?;
        batch.push(
            || Ok(Handle::RowId(row_id)),
            |_, column| match values.get(column) {
                Some(value) => Ok(from_sealed(*value)),
                None => Err(Error::Damaged),
            },
        )
    }
}

pub(super) fn plaintext_of(values: &[Value<'_>]) -> Plaintext {
    let mut plaintext = Zeroizing::new(Vec::with_capacity(256));
    values.iter().for_each(|value| value.write(&mut plaintext));
    plaintext
}
