//! `UPDATE` and `DELETE`.

use std::ops::ControlFlow;

use cordon_guard::engine::{HANDLE, SUBJECT, Subject, exact};
use cordon_policy::{Gate, Privilege};
use cordon_store::Values;
use datafusion::arrow::array::ArrayRef;
use futures::TryStreamExt;
use sqlparser::ast::{Expr, Query, SelectItem, TableWithJoins, visit_expressions};
use sqlparser::tokenizer::Token;

use super::Head;
use super::assign::{assign, require_assignable};
use super::rows::{Rows, Seen};
use super::values::is_default;
use super::writer::Writer;
use crate::statements::query::{Select, aliased};
use crate::statements::{Context, Outcome, Tokens};
use crate::{Error, Result, SqlState};

/// Which rows a statement changes, and how. One that assigns nothing deletes them.
#[derive(Clone, Default)]
pub(crate) struct Change {
    pub(super) assignments: Vec<(String, Expr)>,
    /// The other tables, after `FROM` or `USING`.
    pub(super) from: Vec<TableWithJoins>,
    pub(super) filter: Option<Expr>,
    limit: Option<Expr>,
}

impl Change {
    pub(super) fn parse(tokens: &mut Tokens, is_update: bool) -> Result<Self> {
        let assignments = if is_update { parse_assignments(tokens)? } else { Vec::new() };
        let tables = |tokens: &mut Tokens| tokens.list(|tokens| Ok(tokens.parser.parse_table_and_joins()?));
        let from = tokens.after(if is_update { "FROM" } else { "USING" }, tables)?.unwrap_or_default();
        let (filter, limit) =
            (tokens.after("WHERE", Tokens::expression)?, tokens.after("LIMIT", Tokens::expression)?);
        Ok(Self { assignments, from, filter, limit })
    }

    pub(super) fn gate(&self) -> Gate {
        if self.assignments.is_empty() { Gate::Delete } else { Gate::Update }
    }

    pub(super) async fn run(self, head: Head, context: &Context) -> Result<Outcome> {
        let gate = self.gate();
        let mut writer = Writer::for_statement(context, &head, &[gate.command()]).await?;
        // As in PostgreSQL, a statement that reads the rows must leave them readable.
        let reads = !head.returning.is_empty() || self.names_a_column();
        let after = if reads { &[Gate::Updated, Gate::Select][..] } else { &[Gate::Updated] };

        let changes = self.find(&head, &writer.subject(&[Gate::Select, gate], None), &mut writer).await?;
        if gate.command() == Privilege::Update {
            for handles in update(&changes, after, &mut writer).await? {
                writer.report(&handles).await?;
            }
            return Ok(writer.finish("UPDATE"));
        }
        let doomed = || changes.iter().filter_map(|rows| Some((rows, rows.handles.as_ref()?)));
        for (_, handles) in doomed() {
            writer.report(handles).await?;
        }
        for (rows, handles) in doomed() {
            writer.store(rows, |store| store.delete(&writer.target.table, handles)).await?;
        }
        Ok(writer.finish("DELETE"))
    }

    /// Every row of `subject` to change, with its new values. Nothing is changed before all are found.
    pub(super) async fn find(
        mut self,
        head: &Head,
        subject: &Subject,
        writer: &mut Writer<'_>,
    ) -> Result<Vec<Rows>> {
        let (names, values): (Vec<_>, Vec<_>) = self.assignments.drain(..).unzip();
        let columns = if names.is_empty() { Vec::new() } else { writer.target.columns(&names)? };
        columns.iter().try_for_each(|column| writer.target.require_updatable(*column))?;
        let (defaulted, computed): (Vec<_>, Vec<_>) =
            columns.into_iter().zip(values).partition(|(_, value)| is_default(value));
        let (computed, values): (Vec<_>, Vec<_>) = computed.into_iter().unzip();

        let mut found = writer.query(subject, self.into_query(head, values)?).await?;
        let table = writer.target.table.clone();
        for (field, column) in found.schema().fields().iter().skip(1).zip(table.columns_at(&computed)) {
            require_assignable(field.data_type(), &column.name, &column.ty)?;
        }

        // An upsert looks only at given rows, as a part of its `INSERT`.
        if subject.rows.is_none() {
            let assigned: Vec<_> =
                computed.iter().chain(defaulted.iter().map(|(column, _)| column)).copied().collect();
            writer.proceed(if assigned.is_empty() { &[] } else { &[Gate::Updated] }, &assigned).await?;
        }

        let (mut changes, mut seen) = (Vec::new(), Seen::default());
        while let Some(batch) = found.try_next().await? {
            let Some((handles, values)) = batch.columns().split_first() else { continue };
            let assigned = values
                .iter()
                .zip(table.columns_at(&computed))
                .map(|(values, column)| assign(values, &column.name, &column.ty));
            let mut columns: Vec<_> =
                computed.iter().copied().zip(assigned.collect::<Result<Vec<_>>>()?).collect();
            for (column, _) in &defaulted {
                columns.push((*column, writer.defaults(*column, batch.num_rows()).await?));
            }
            let rows = Rows {
                values: Values { rows: batch.num_rows(), columns },
                handles: Some(handles.clone()),
                lines: Vec::new(),
            };
            // A join can give a row several times, and the first counts.
            let rows = rows.filter(&seen.add(handles)?)?;
            writer.hold(rows.memory_size() + rows.values.rows * Seen::BYTES_PER_ROW)?;
            changes.push(rows);
        }
        Ok(changes)
    }

    /// The query for the handle of each row to change, and its new `values`.
    pub(super) fn into_query(self, head: &Head, values: impl IntoIterator<Item = Expr>) -> Result<Query> {
        let items = [handle_of(&head.alias)].into_iter().chain(values).map(SelectItem::UnnamedExpr).collect();
        let from = [aliased(SUBJECT, &head.alias)?].into_iter().chain(self.from).collect();
        Select { with: head.with.clone(), items, from, filter: self.filter, limit: self.limit }.into_query()
    }

    fn names_a_column(&self) -> bool {
        let is_column = |expr: &Expr| {
            matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_)) && !is_default(expr)
        };
        let mut expressions = self.assignments.iter().map(|(_, value)| value).chain(&self.filter);
        expressions.any(|expr| {
            visit_expressions(expr, |part| {
                if is_column(part) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
            .is_break()
        })
    }
}

/// Judges all of `changes` at `gates`, then stores them, and gives the handles that the rows have now.
pub(super) async fn update(
    changes: &[Rows],
    gates: &[Gate],
    writer: &mut Writer<'_>,
) -> Result<Vec<ArrayRef>> {
    for rows in changes {
        writer.judge(rows, gates).await?;
    }
    let mut moved = Vec::new();
    for (rows, handles) in changes.iter().filter_map(|rows| Some((rows, rows.handles.as_ref()?))) {
        moved.push(writer.update(rows, handles).await?);
    }
    Ok(moved)
}

pub(in crate::statements) fn handle_of(alias: &str) -> Expr {
    Expr::CompoundIdentifier(vec![exact(alias), exact(HANDLE)])
}

/// `SET a = 1, (b, c) = (2, 3)`.
pub(super) fn parse_assignments(tokens: &mut Tokens) -> Result<Vec<(String, Expr)>> {
    tokens.expect("SET")?;
    let groups = tokens.list(|tokens| {
        let (place, is_group) = (tokens.place(), *tokens.peek(0) == Token::LParen);
        let names = if is_group { tokens.list_in_brackets(Tokens::name)? } else { vec![tokens.name()?] };
        tokens.expect_token(&Token::Eq)?;
        let values = match tokens.expression()? {
            Expr::Tuple(values) if is_group => values,
            value => vec![value],
        };
        if names.len() != values.len() {
            return Err(
                Error::new(SqlState::Syntax, "each column in brackets needs a value of its own").at(place)
            );
        }
        Ok(names.into_iter().zip(values))
    })?;
    Ok(groups.into_iter().flatten().collect())
}
