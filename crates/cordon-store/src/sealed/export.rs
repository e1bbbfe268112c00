//! Taking one sealed row out of the file, and making Arrow arrays of it once it is opened.

use arrow::array::ArrayRef;
use cordon_policy::Credential;
use cordon_seal::{ExportedRow, Nodes, OpenedRow};

use super::layout::SealedTable;
use crate::value::{Decoder, from_sealed};
use crate::{ColumnType, Error, Problem, Result, SealingError, Store};

impl Store {
    /// The row as bytes that stand alone. It takes no role's key. `table` is the name to SQLite.
    pub fn export_row(&self, table: &str, row_id: i64) -> Result<Vec<u8>> {
        self.begin_read()?;
        let exported = self.layout().and_then(|layout| {
            let found = layout.as_ref().and_then(|layout| layout.table(table));
            let exported = found.map_or(Ok(None), |table| self.assemble(table, row_id))?;
            Ok(exported.ok_or_else(|| SealingError::NoSuchRow(table.into(), row_id))?)
        });
        self.rollback().and(exported)
    }

    fn assemble(&self, table: &SealedTable, row_id: i64) -> Result<Option<Vec<u8>>> {
        let (Ok(key), set) = (u128::try_from(row_id), table.set_of(row_id)) else { return Ok(None) };
        let (nodes, catalog) = (self.nodes(table, set), self.catalog()?);
        let (mut next, mut path, mut is_found) = (nodes.head()?.rows, Vec::new(), false);
        while let Some(place) = next.take() {
            let body = nodes.read(&place)?;
            let damage = |_| nodes.damage(&place, &body);
            match place.height {
                0 => is_found = place.entries(&body).map_err(damage)?.iter().any(|(found, _)| *found == key),
                _ => {
                    next = place
                        .children(&body)
                        .map_err(damage)?
                        .into_iter()
                        .find(|child| child.keys.contains(&key))
                }
            }
            path.push(body);
        }
        if !is_found {
            return Ok(None);
        }
        let mut locked_keys = Vec::new();
        for reader in table.own.record.key.holders().chain(set.record.key.holders()) {
            if let Some(Credential::Password(locked)) =
                catalog.roles.get(&reader.role).and_then(|role| role.credential.as_ref())
            {
                locked_keys.push((reader.role.clone(), locked.parse()?));
            }
        }
        let [own, set, head] =
            [self.stored_record(table.own.number)?, self.stored_record(set.number)?, nodes.stored_head()?];
        let exported = ExportedRow::assemble(table.root, [&own, &set, &head], &path, row_id, &locked_keys)?;
        ExportedRow::verify(&exported)
            .map_err(|cause| Problem::Row.in_row(table.name(), row_id).instead_of(cause))?;
        Ok(Some(exported))
    }
}

/// Each column of an exported row, by name, as an array of one value.
pub fn exported_columns(row: &ExportedRow, opened: &OpenedRow) -> Result<Vec<(String, ArrayRef)>> {
    let columns = row.table().columns.iter().zip(opened.values()?).map(|(column, value)| {
        let ty = ColumnType::from_declared(&column.ty).ok_or(cordon_seal::Error::Damaged)?;
        let mut decoder = Decoder::new(&ty);
        if !decoder.push(from_sealed(value)) {
            return Err(Error::Misfit(column.name.clone()));
        }
        Ok((column.name.clone(), decoder.finish()?))
    });
    columns.collect()
}
