//! The table that a statement writes to, and what the current role may do to each of its columns.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_guard::engine::{Masking, Planner, ROW_ID};
use cordon_policy::marker::Markers;
use cordon_policy::{Privilege, Stored, TableName, quote_name, quote_names};
use cordon_store::{Column, Index, Table, Violation};
use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::{Field, Schema};

use super::rows::Rows;
use crate::catalog::{RoleCatalog, guard_name, require};
use crate::failure::violation_error;
use crate::statements::Context;
use crate::statements::context::find_column;
use crate::statements::table::{require_distinct, stored};
use crate::{Error, Result, SqlState};

pub(super) struct Target {
    pub(super) name: TableName,
    pub(super) table: Arc<Table>,
    pub(super) definition: Stored,
    /// The marker columns that bind the role.
    pub(super) markers: Markers,
    hidden: BTreeSet<String>,
    masking: Masking,
    ignores_case: bool,
}

impl Target {
    /// Refuses unless the role has each of `privileges`.
    pub(super) async fn open(
        context: &Context,
        planner: &mut Planner,
        name: &TableName,
        privileges: &[Privilege],
    ) -> Result<Self> {
        let (snapshot, reader) = (&context.catalog.snapshot, context.catalog.reader()?);
        let relation = snapshot.relation(name)?;
        privileges.iter().try_for_each(|privilege| require(&reader, *privilege, name, relation))?;
        let (table, definition) = stored(snapshot, name)?;
        require_predictable(name, &table, context)?;

        let hidden = context.catalog.hidden_columns(&reader, name)?;
        let mut masking = planner
            .masking(&guard_name(name), privileges.first().copied().unwrap_or(Privilege::Select))
            .await?;
        let reads_in_full =
            reader.may(Privilege::Select, name, relation) && hidden.is_empty() && masking.masked.is_empty();
        add_other_masks(&mut masking, name, reads_in_full, &context.catalog, planner)?;
        Ok(Self {
            name: name.clone(),
            markers: if reader.is_bound(relation) { snapshot.markers(name)? } else { Markers::default() },
            hidden,
            ignores_case: snapshot.ignores_case(name, relation),
            table,
            definition,
            masking,
        })
    }

    pub(super) fn column(&self, index: usize) -> Result<&Column> {
        self.table
            .columns
            .get(index)
            .ok_or_else(|| Error::new(SqlState::Internal, "a write names a column that its table lacks"))
    }

    /// The columns that `names` mean, or with no names all that the role can give a value.
    pub(super) fn columns(&self, names: &[String]) -> Result<Vec<usize>> {
        let visible = || {
            self.table.columns.iter().enumerate().filter(|(_, column)| !self.hidden.contains(&column.name))
        };
        if names.is_empty() {
            return Ok(visible().filter(|(_, column)| !column.generated).map(|(index, _)| index).collect());
        }
        require_distinct(names)?;
        let known: Vec<_> = visible().map(|(_, column)| column.name.as_str()).collect();
        let position = |written: &String| {
            let read_only =
                || Error::new(SqlState::Unsupported, format!("column {} is read-only", quote_name(written)));
            let name = find_column(&known, written, self.ignores_case, &self.name);
            let name = name.map_err(|unknown| if written == ROW_ID { read_only() } else { unknown })?;
            visible()
                .find(|(_, column)| column.name == name && !column.generated)
                .map(|(index, _)| index)
                .ok_or_else(read_only)
        };
        names.iter().map(position).collect()
    }

    /// Refuses a table whose markers have no value that would be right for a new row.
    pub(super) fn require_insertable(&self) -> Result<()> {
        if self.markers.is_empty() || self.markers.sole_tenant().is_some() {
            return Ok(());
        }
        Err(Error::new(
            SqlState::Refused,
            format!("the rows of {} carry markers that only its owner may set", self.name),
        ))
    }

    /// A role that could hash values of its own choosing could test guesses at those of others.
    pub(super) fn require_unhashed(&self, column: usize, values: &dyn Array) -> Result<()> {
        let name = &self.column(column)?.name;
        if !self.masking.hashed.contains(name) || values.logical_null_count() == values.len() {
            return Ok(());
        }
        Err(Error::new(
            SqlState::Refused,
            format!("column {} of {} is hashed for this role", quote_name(name), self.name),
        )
        .with_hint("leave it out, or give it NULL"))
    }

    /// Refuses an assignment with which the role could change, or search for, what a mask hides.
    pub(super) fn require_updatable(&self, column: usize) -> Result<()> {
        let name = &self.column(column)?.name;
        let own_checks = self.definition.checks.values().map(|check| check.row_columns().collect());
        let sqlite_checks = self
            .table
            .checks
            .iter()
            .map(|check| self.table.columns_at(check).map(|column| &*column.name).collect());
        let mut checks =
            own_checks.chain(sqlite_checks).filter(|check: &Vec<&str>| check.contains(&name.as_str()));
        let reason = if self.masking.masked.contains(name) {
            "it is masked"
        } else if self.masking.read.contains(name) {
            "a mask reads it"
        } else if checks.any(|check| check.into_iter().any(|other| self.conceals(other))) {
            "it shares a CHECK with a column that the role cannot read in full"
        } else {
            return Ok(());
        };
        Err(Error::new(
            SqlState::Refused,
            format!("this role cannot update column {} of {}: {reason}", quote_name(name), self.name),
        )
        .with_hint("a role that no mask binds can update it"))
    }

    /// Whether a row conflicts tells what it holds in the key's columns.
    pub(super) fn require_plain_key(&self, key: &Index) -> Result<()> {
        if !self.table.columns_at(&key.columns).any(|column| self.conceals(&column.name)) {
            return Ok(());
        }
        Err(Error::new(
            SqlState::Refused,
            format!("ON CONFLICT would test a key of {} that this role cannot read in full", self.name),
        )
        .with_hint("name a key whose columns are not masked"))
    }

    pub(super) fn hides_any(&self, columns: &[usize]) -> bool {
        self.table.columns_at(columns).any(|column| self.hidden.contains(&column.name))
    }

    fn conceals(&self, column: &str) -> bool {
        self.hidden.contains(column) || self.masking.masked.contains(column)
    }

    /// `error` about `columns`, without its text if that could quote or name a hidden one.
    pub(super) fn screen(&self, error: Error, columns: &[usize]) -> Error {
        if !self.hides_any(columns) {
            return error;
        }
        Error::new(error.state(), format!("a default or CHECK of {} failed", self.name))
            .with_hint("the table's owner sees the cause when writing the same row")
    }

    /// How a message refers to a column, which it names only if the role can see it.
    pub(super) fn describe(&self, column: usize) -> String {
        match self.column(column) {
            Ok(column) if !self.hidden.contains(&column.name) => {
                format!("column {} of {}", quote_name(&column.name), self.name)
            }
            _ => format!("a column of {}", self.name),
        }
    }

    /// Says as much about a row that the store refused as the role may know.
    pub(super) fn explain(&self, error: cordon_store::Error, rows: &Rows) -> Error {
        let cordon_store::Error::Row { row, violation } = error else {
            return crate::failure::store_error(error);
        };
        let generic = violation_error(&violation);
        let message = match &violation {
            Violation::Unique(Some(key)) if !self.hides_any(&key.columns) => {
                let columns = quote_names(self.table.columns_at(&key.columns).map(|column| &column.name));
                format!("two rows of {} would have the same ({columns}), against {}", self.name, key.name)
            }
            Violation::TooLong(column) => format!("a value is too long for {}", self.describe(*column)),
            Violation::Inexact(column) => format!("{} cannot hold a value exactly", self.describe(*column)),
            _ => return rows.blame(row, generic),
        };
        rows.blame(row, Error::new(generic.state(), message))
    }
}

/// Any mask of the role may read `table`: through a subquery, or by being on a view of it.
fn add_other_masks(
    masking: &mut Masking,
    table: &TableName,
    reads_in_full: bool,
    catalog: &RoleCatalog,
    planner: &Planner,
) -> Result<()> {
    let (rules, reader) = (&catalog.snapshot.catalog, catalog.reader()?);
    for sql in rules
        .relations
        .values()
        .flat_map(|relation| reader.masks(relation))
        .flat_map(|(_, mask)| mask.expressions())
    {
        let row = sql.row.iter().map(|row| (row, false));
        for (binding, is_subquery) in row.chain(sql.tables.iter().map(|binding| (binding, true))) {
            let read = rules.columns_behind(binding, |_| true, is_subquery, table);
            if let Some(hashed) =
                (!read.is_empty()).then(|| planner.hashed_names(&sql.text)).transpose()?.flatten()
            {
                masking.hashed.extend(rules.columns_behind(
                    binding,
                    |column| hashed.contains(&column.written),
                    false,
                    table,
                ));
            }
            // A view's mask hides nothing of a table that the role can read anyway.
            if is_subquery || !reads_in_full {
                masking.read.extend(read);
            }
        }
    }
    Ok(())
}

/// What SQLite does on its own after a write, no rule would judge.
pub(super) fn require_predictable(name: &TableName, table: &Table, context: &Context) -> Result<()> {
    if !table.has_side_effects {
        return Ok(());
    }
    context.require_superuser(&format!("write to {name}, which has triggers, cascades or generated columns"))
}

/// The columns of a table that the current role can insert into: those in `names`, or else all.
pub(in crate::statements) async fn writable_columns(
    context: &Context,
    table: &TableName,
    names: &[String],
) -> Result<Schema> {
    let target = Target::open(context, &mut context.catalog.planner(), table, &[Privilege::Insert]).await?;
    let columns = target.columns(names)?;
    let fields =
        target.table.columns_at(&columns).map(|column| Field::new(&column.name, column.ty.data_type(), true));
    Ok(Schema::new(fields.collect::<Vec<_>>()))
}
