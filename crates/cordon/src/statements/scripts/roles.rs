//! The scripts for marker roles.

use cordon_policy::marker::{self, Marker, PUBLIC_BIT, ROLE_IDS, ROLES_TABLE, USERS_TABLE};
use cordon_policy::{RelationKind, TableName, quote_always, quote_text};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::UInt64Type;

use super::Administration;
use crate::catalog::{MarkerTable, RoleCatalog};
use crate::listing::{Listing, NUMBER, TEXT};
use crate::{Error, Result, SqlState};

const UNMAPPED: &str = "<has unmapped role(s)>";

/// The marker roles of one schema, each with its id, in the order of those.
pub(crate) struct MarkerRoles(Vec<(String, i64)>);

impl MarkerRoles {
    pub(crate) async fn read(catalog: &RoleCatalog, schema: &str) -> Result<Self> {
        let Some(MarkerTable { table, key, value }) =
            MarkerTable::find(&catalog.snapshot, schema, ROLES_TABLE)?
        else {
            return Ok(Self(Vec::new()));
        };
        let sql = format!("SELECT CAST({key} AS TEXT), marker_bits({value}) FROM {table} ORDER BY 2, 1");
        let rows = catalog.query(&sql, &[]).await?.collect_all().await?;
        Ok(Self(pairs(&rows).filter_map(|(name, id)| Some((name.into(), id.try_into().ok()?))).collect()))
    }

    /// The bit of the role that has `name` in any letter case.
    pub(crate) fn mask_of(&self, name: &str) -> Result<u64> {
        self.named(name).and_then(|(_, id)| marker::bit(*id)).ok_or_else(|| {
            Error::new(SqlState::UnknownObject, format!("marker role {} does not exist", quote_text(name)))
                .with_hint("EXECUTE SCRIPT LIST_ALL_ROLES() lists them, and ADD_RLS_ROLE makes one")
        })
    }

    fn named(&self, name: &str) -> Option<&(String, i64)> {
        self.0.iter().find(|(known, _)| known.to_lowercase() == name.to_lowercase())
    }
}

impl Administration<'_> {
    async fn roles(&self) -> Result<MarkerRoles> {
        MarkerRoles::read(&self.context.catalog, &self.schema).await
    }

    pub(super) async fn add_role(&mut self, name: &str, id: &str) -> Result<()> {
        let Some(id) = id.parse().ok().filter(|id| ROLE_IDS.contains(id)) else {
            return Err(Error::new(
                SqlState::BadArgument,
                format!("a marker role's id is 1 to 63, and not {id}"),
            ));
        };
        let roles = self.roles().await?;
        if let Some((holder, its_id)) =
            roles.named(name).or_else(|| roles.0.iter().find(|(_, taken)| *taken == id))
        {
            return Err(Error::new(
                SqlState::Duplicate,
                format!("marker role {} already exists, with id {its_id}", quote_text(holder)),
            ));
        }
        if self
            .context
            .rules()
            .database
            .retired_marker_ids
            .get(&self.schema)
            .is_some_and(|retired| retired.contains(&id))
        {
            return Err(Error::new(SqlState::Duplicate, format!("id {id} is retired"))
                .with_detail("the files of an external table may still have its bit")
                .with_hint("choose another id"));
        }
        let MarkerTable { table, key, value } = self.table(ROLES_TABLE).await?;
        self.run(&format!("INSERT INTO {table} ({key}, {value}) VALUES ($1, $2)"), [name.into(), id.into()])
            .await
    }

    pub(super) async fn assign_roles(&mut self, user: &str, names: &[String]) -> Result<()> {
        let roles = self.roles().await?;
        let mask = names.iter().try_fold(0, |mask, name| roles.mask_of(name).map(|bit| mask | bit))?;
        let MarkerTable { table, key, value } = self.table(USERS_TABLE).await?;
        self.run(&format!("DELETE FROM {table} WHERE CAST({key} AS TEXT) = $1"), [user.into()]).await?;
        self.run(
            &format!("INSERT INTO {table} ({key}, {value}) VALUES ($1, $2)"),
            [user.into(), mask.into()],
        )
        .await?;
        self.note_unknown_user(user);
        Ok(())
    }

    /// Clears the role's bit everywhere, so that whoever gets its id next does not get its rows.
    pub(super) async fn delete_role(&mut self, name: &str) -> Result<()> {
        let roles = self.roles().await?;
        let Some((name, id)) = roles.named(name) else {
            self.context.notice(format!("marker role {} does not exist; skipped", quote_text(name)));
            return Ok(());
        };
        let MarkerTable { table, key, .. } = self.table(ROLES_TABLE).await?;
        self.run(&format!("DELETE FROM {table} WHERE CAST({key} AS TEXT) = $1"), [name.as_str().into()])
            .await?;
        let Some(bit) = marker::bit(*id).filter(|_| ROLE_IDS.contains(id)) else { return Ok(()) };

        let (stored, external) = self.marked_tables();
        let users = self.find(USERS_TABLE)?.map(|users| (users.table, users.value));
        for (table, mask) in stored.into_iter().chain(users) {
            let clear = format!(
                "UPDATE {table} SET {mask} = marker_bits({mask}) & $1 WHERE (marker_bits({mask}) & $2) <> 0"
            );
            self.run(&clear, [(!bit).into(), bit.into()]).await?;
        }
        if let Some(table) = external {
            self.context
                .notice(format!("id {id} is retired, since the files of {table} may still have its bit"));
            let schema = self.schema.clone();
            self.context.edit(|catalog| {
                catalog.database_mut().retired_marker_ids.entry(schema).or_default().extend([id])
            })?;
        }
        Ok(())
    }

    /// The stored tables that have a roles marker, with that column, and the first such external table.
    fn marked_tables(&self) -> (Vec<(String, String)>, Option<TableName>) {
        let snapshot = &self.context.catalog.snapshot;
        let (mut stored, mut external) = (Vec::new(), None);
        for (name, relation) in
            snapshot.catalog.relations.iter().filter(|(name, _)| name.schema == self.schema)
        {
            let markers = snapshot.markers(name).unwrap_or_default();
            match (&relation.kind, markers.column(Marker::Roles)) {
                (RelationKind::Stored(_), Some(marker)) => stored.push((name.to_sql(), quote_always(marker))),
                (RelationKind::External(_), Some(_)) => external = external.or(Some(name.clone())),
                (RelationKind::View(_), _) | (_, None) => {}
            }
        }
        (stored, external)
    }

    pub(super) async fn list_roles(&self) -> Result<RecordBatch> {
        let mut rows = Listing::new([("exa_role", TEXT), ("exa_role_id", NUMBER)]);
        self.roles().await?.0.into_iter().for_each(|(name, id)| rows.push([name.into(), id.into()]));
        rows.finish()
    }

    pub(super) async fn list_user_roles(&self, only: Option<&str>) -> Result<RecordBatch> {
        let (roles, entries) = (self.roles().await?, self.entries(USERS_TABLE)?);
        let masks = self
            .query(&format!("SELECT k, bit_or(marker_bits(v)) FROM {entries} GROUP BY k ORDER BY k"), [])
            .await?;
        let bit = |id: i64| marker::bit(id).unwrap_or(0);
        let mapped = roles.0.iter().fold(PUBLIC_BIT, |mapped, (_, id)| mapped | bit(*id));
        let mut rows = Listing::new([("exa_user_name", TEXT), ("exa_role", TEXT)]);
        for (user, mask) in pairs(&masks).filter(|(user, _)| only.is_none_or(|only| only == *user)) {
            let held = roles.0.iter().filter(|(_, id)| mask & bit(*id) != 0).map(|(name, _)| name.as_str());
            let mut held: Vec<_> = held.chain((mask & !mapped != 0).then_some(UNMAPPED)).collect();
            held.sort_unstable();
            held.into_iter().for_each(|role| rows.push([user.into(), role.into()]));
        }
        rows.finish()
    }
}

/// The rows of a result of text and 64 bits, without those that have a NULL.
fn pairs(rows: &RecordBatch) -> impl Iterator<Item = (&str, u64)> {
    let names = rows.columns().first().and_then(|names| names.as_string_opt::<i32>()).into_iter().flatten();
    let numbers = rows
        .columns()
        .last()
        .and_then(|numbers| numbers.as_primitive_opt::<UInt64Type>())
        .into_iter()
        .flatten();
    names.zip(numbers).filter_map(|(name, number)| name.zip(number))
}
