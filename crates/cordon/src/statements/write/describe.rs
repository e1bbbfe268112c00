//! The parameters and the `RETURNING` columns of a write, from the same queries that it would run.

use cordon_guard::engine::{Planner, Subject};
use cordon_policy::Gate;
use datafusion::arrow::datatypes::SchemaRef;
use sqlparser::ast::{Expr, Query, SelectItem, SetExpr};

use super::change::Change;
use super::insert::{Insert, with_outer};
use super::values::{self, is_default};
use super::writer::Writer;
use super::{Head, Write};
use crate::Result;
use crate::statements::Context;
use crate::statements::describe::{Types, settled};
use crate::statements::query::infer_from_values;

impl Write {
    pub(in crate::statements) async fn describe(
        self,
        types: &mut Types,
        context: &Context,
    ) -> Result<Option<SchemaRef>> {
        let (head, mut writer) = match self {
            Self::Truncate(_) => return Ok(None),
            Self::Insert(head, insert) => {
                let mut writer = Writer::of_table(context, &head, &insert.privileges(&head)).await?;
                infer_from_insert(insert, &head, types, &mut writer).await?;
                (head, writer)
            }
            Self::Change(head, change) => {
                let gate = change.gate();
                let mut writer = Writer::of_table(context, &head, &[gate.command()]).await?;
                let subject = writer.subject(&[Gate::Select, gate], None);
                infer_from_change(change, &head, &subject, types, &mut writer).await?;
                (head, writer)
            }
        };
        let Some(query) = head.returning_query()? else { return Ok(None) };
        let subject = writer.subject(&[], None);
        writer.planner.infer_parameters(Some(&subject), query.clone(), types).await?;
        writer.planner.columns(Some(&subject), query, &settled(types)).await.map(Some)
    }
}

async fn infer_from_insert(
    insert: Insert,
    head: &Head,
    types: &mut Types,
    writer: &mut Writer<'_>,
) -> Result<()> {
    let columns = writer.target.columns(&insert.columns)?;
    match insert.source.map(|query| values::into_list(*query)) {
        None => {}
        Some(Ok(rows)) => {
            rows.iter().for_each(|row| expect_columns(row, &columns, types, writer));
            let cells = rows.into_iter().flatten().filter(|cell| !is_default(cell)).collect();
            infer_from_values(&mut writer.planner, head.with.as_ref(), cells, types).await?;
        }
        Some(Err(query)) => {
            expect_columns(select_list(&query), &columns, types, writer);
            writer.planner.infer_parameters(None, with_outer(*query, head)?, types).await?;
        }
    }
    let Some(change) =
        insert.on_conflict.and_then(|clause| clause.into_update(head).transpose()).transpose()?
    else {
        return Ok(());
    };
    let subject =
        Subject { excluded: Some(writer.no_rows()?), ..writer.subject(&[Gate::Select, Gate::Update], None) };
    infer_from_change(change, head, &subject, types, writer).await
}

async fn infer_from_change(
    change: Change,
    head: &Head,
    subject: &Subject,
    types: &mut Types,
    writer: &mut Writer<'_>,
) -> Result<()> {
    let (names, values): (Vec<_>, Vec<_>) = change.assignments.iter().cloned().unzip();
    if !names.is_empty() {
        expect_columns(&values, &writer.target.columns(&names)?, types, writer);
    }
    let query = change.into_query(head, values.into_iter().filter(|value| !is_default(value)))?;
    writer.planner.infer_parameters(Some(subject), query, types).await
}

/// A parameter that is assigned to a column has that column's type.
fn expect_columns<'a>(
    values: impl IntoIterator<Item = &'a Expr>,
    columns: &[usize],
    types: &mut Types,
    writer: &Writer,
) {
    for (value, column) in values.into_iter().zip(writer.target.table.columns_at(columns)) {
        Planner::expect_type(value, &column.ty.data_type(), types);
    }
}

/// As far as a wildcard, after which the places are not known.
fn select_list(query: &Query) -> impl Iterator<Item = &Expr> {
    let items = if let SetExpr::Select(select) = &*query.body { select.projection.as_slice() } else { &[] };
    items.iter().map_while(|item| match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    })
}
