//! `ON CONFLICT`.

use std::collections::{BTreeSet, HashMap};

use cordon_guard::engine::{EXCLUDED, Subject, exact, qualify_columns};
use cordon_policy::{Gate, Privilege, TableName, quote_name};
use cordon_store::{Conflicts, Index, Inserted, ScanField, Values, name_in_file};
use datafusion::arrow::array::{Array, ArrayRef, new_empty_array};
use datafusion::arrow::compute::not;
use datafusion::common::ScalarValue;
use sqlparser::ast::{BinaryOperator, Expr};

use super::Head;
use super::change::{Change, handle_of, parse_assignments, update};
use super::rows::{Rows, Seen};
use super::target::Target;
use super::values::is_default;
use super::writer::{Writer, in_memory};
use crate::catalog::guard_name;
use crate::statements::Tokens;
use crate::statements::query::aliased;
use crate::{Error, Result, SqlState};

const BEFORE: [Gate; 2] = [Gate::Select, Gate::Update];
const AFTER: [Gate; 2] = [Gate::Updated, Gate::Select];

pub(super) struct OnConflict {
    key: Key,
    /// `None` for `DO NOTHING`.
    update: Option<Change>,
}

enum Key {
    Any,
    Columns(Vec<String>),
    Constraint(String),
}

/// An [`OnConflict`] clause at work.
pub(super) struct Upsert {
    key: Option<Index>,
    update: Option<(Head, Change)>,
    seen: Seen,
}

impl OnConflict {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Self> {
        let key = match (tokens.after("ON CONSTRAINT", Tokens::name)?, tokens.column_names()?) {
            (Some(name), _) => Key::Constraint(name),
            (None, columns) if columns.is_empty() => Key::Any,
            (None, columns) => Key::Columns(columns),
        };
        if tokens.expect_any(&["DO NOTHING", "DO UPDATE"])? == "DO NOTHING" {
            return Ok(Self { key, update: None });
        }
        let mut update = Change::default();
        (update.assignments, update.filter) =
            (parse_assignments(tokens)?, tokens.after("WHERE", Tokens::expression)?);
        Ok(Self { key, update: Some(update) })
    }

    /// `DO UPDATE`, as a change of the table joined with the rows that it turned away.
    pub(super) fn into_update(self, head: &Head) -> Result<Option<Change>> {
        let Some(mut change) = self.update else { return Ok(None) };
        // A bare name means the table's column, where it would otherwise fit `excluded` too.
        for expr in change.assignments.iter_mut().map(|(_, value)| value).chain(&mut change.filter) {
            if !is_default(expr) {
                qualify_columns(expr, |_| Some(exact(&head.alias)));
            }
        }
        let same_row = Expr::BinaryOp {
            left: handle_of(&head.alias).into(),
            op: BinaryOperator::Eq,
            right: handle_of("excluded").into(),
        };
        let and = |left: Expr, right: Expr| Expr::BinaryOp {
            left: left.into(),
            op: BinaryOperator::And,
            right: Expr::Nested(right.into()).into(),
        };
        change.filter = Some(change.filter.into_iter().fold(same_row, and));
        change.from = vec![aliased(EXCLUDED, "excluded")?];
        Ok(Some(change))
    }

    /// What it needs besides `INSERT`.
    pub(super) fn privileges(&self) -> &'static [Privilege] {
        match (&self.update, &self.key) {
            (Some(_), _) => &[Privilege::Update, Privilege::Select],
            (None, Key::Any) => &[],
            (None, Key::Columns(_) | Key::Constraint(_)) => &[Privilege::Select],
        }
    }
}

impl Upsert {
    /// Refuses what it would refuse on a conflict, so that an error does not tell whether there was one.
    pub(super) async fn plan(clause: OnConflict, head: &Head, writer: &mut Writer<'_>) -> Result<Self> {
        let key = clause.key.find(&writer.target)?;
        let (name, table) = (guard_name(&writer.target.name), writer.target.table.clone());
        for tested in table
            .indexes
            .iter()
            .filter(|index| index.is_key() && key.as_ref().is_none_or(|key| key == *index))
        {
            writer.target.require_plain_key(tested)?;
            let columns = table.columns_at(&tested.columns).map(|column| column.name.clone()).collect();
            writer.planner.require_key_permit(&name, columns).await?;
        }
        let Some(change) = clause.into_update(head)? else {
            return Ok(Self { key, update: None, seen: Seen::default() });
        };
        if key.is_none() {
            return Err(Error::new(SqlState::Syntax, "DO UPDATE needs to know the key")
                .with_hint("write ON CONFLICT (columns) DO UPDATE"));
        }

        let handles = Some(new_empty_array(writer.target.table.field(ScanField::Handle).data_type()));
        let nothing = Rows { values: Values { rows: 0, columns: Vec::new() }, handles, lines: Vec::new() };
        change.clone().find(head, &subject(&nothing, writer)?, writer).await?;
        Ok(Self { key, update: Some((head.clone(), change)), seen: Seen::default() })
    }

    /// Inserts or updates each of `rows`, and gives the handles of those that it did, in their order.
    pub(super) async fn store(&mut self, rows: &Rows, writer: &mut Writer<'_>) -> Result<ArrayRef> {
        let conflicts = self.key.as_ref().map_or(Conflicts::Skip, Conflicts::SkipOn);
        let Inserted { handles, stored } = writer.insert(rows, conflicts).await?;
        let mut updated = HashMap::new();
        if let Some((head, change)) = &self.update {
            let excluded = Rows { handles: Some(handles.clone()), ..rows.clone() }.filter(&not(&stored)?)?;
            require_visible(&excluded, head, writer).await?;
            writer.hold(handles.len() * Seen::BYTES_PER_ROW)?;
            if self.seen.add(&handles)?.false_count() > 0 {
                return Err(Error::new(
                    SqlState::Cardinality,
                    "ON CONFLICT DO UPDATE would change one row twice",
                )
                .with_hint("give each key once"));
            }
            let changes = change.clone().find(head, &subject(&excluded, writer)?, writer).await?;
            let moved = update(&changes, &AFTER, writer).await?;
            for (before, after) in changes.iter().flat_map(|rows| &rows.handles).zip(&moved) {
                updated.extend(scalars(before)?.into_iter().zip(scalars(after)?));
            }
        }
        let written = scalars(&handles)?.into_iter().zip(stored.values());
        let written: Vec<_> = written
            .filter_map(|(handle, is_new)| if is_new { Some(handle) } else { updated.remove(&handle) })
            .collect();
        Ok(if written.is_empty() { handles.slice(0, 0) } else { ScalarValue::iter_to_array(written)? })
    }
}

impl Key {
    fn find(&self, target: &Target) -> Result<Option<Index>> {
        let mut keys = target
            .table
            .indexes
            .iter()
            .filter(|index| index.is_key() && index.is_plain && !target.hides_any(&index.columns));
        let found = match self {
            Self::Any => return Ok(None),
            Self::Columns(names) => {
                let columns = BTreeSet::from_iter(target.columns(names)?);
                keys.find(|key| key.columns.iter().copied().collect::<BTreeSet<_>>() == columns).ok_or_else(
                    || {
                        Error::new(
                            SqlState::BadColumnReference,
                            format!("{} has no key on just those columns", target.name),
                        )
                        .with_hint("its owner can make one with CREATE UNIQUE INDEX")
                    },
                )
            }
            Self::Constraint(name) => {
                let in_file = name_in_file(&TableName::new(&target.name.schema, name));
                keys.find(|key| key.name.eq_ignore_ascii_case(&in_file)).ok_or_else(|| {
                    Error::new(
                        SqlState::UnknownObject,
                        format!("{} has no key called {}", target.name, quote_name(name)),
                    )
                })
            }
        };
        found.cloned().map(Some)
    }
}

/// The rows in the way, and as `excluded` the new rows under the same handles.
fn subject(excluded: &Rows, writer: &Writer<'_>) -> Result<Subject> {
    Ok(Subject {
        excluded: Some(in_memory(writer.whole(excluded)?)?),
        ..writer.subject(&BEFORE, excluded.handles.as_ref())
    })
}

/// This comes before any expression of the statement meets the rows in the way.
async fn require_visible(excluded: &Rows, head: &Head, writer: &mut Writer<'_>) -> Result<()> {
    let Some(handles) = excluded.handles.as_ref().filter(|handles| !handles.is_empty()) else {
        return Ok(());
    };
    let visible = Change::default().find(head, &writer.subject(&BEFORE, Some(handles)), writer).await?;
    if visible.iter().map(|rows| rows.values.rows).sum::<usize>()
        == Seen::default().add(handles)?.true_count()
    {
        return Ok(());
    }
    Err(Error::new(
        SqlState::Refused,
        format!("ON CONFLICT met a row of {} that this role may not update", writer.target.name),
    ))
}

fn scalars(handles: &dyn Array) -> Result<Vec<ScalarValue>> {
    (0..handles.len()).map(|row| Ok(ScalarValue::try_from_array(handles, row)?)).collect()
}
