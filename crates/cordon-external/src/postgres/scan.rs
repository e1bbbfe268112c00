//! One `SELECT` on the server, whose rows are read only as fast as the query takes them.

use std::collections::BTreeSet;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use bytes::BytesMut;
use cordon_files::CopyFormat;
use cordon_guard::Result;
use cordon_guard::engine::{Batch, Batches, Leaf, MISFIT};
use cordon_policy::quote_always;
use datafusion::arrow::array::{Array, ArrayRef, StringArray, new_null_array};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{DataType, FieldRef, SchemaRef};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Expr;
use futures::{StreamExt, TryStreamExt, stream};
use tokio_postgres::types::{Format, IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Row, RowStream};

use super::RemoteTable;
use super::pool::Link;
use super::pushdown::Translator;
use crate::failure::raise;

/// A batch ends early once its rows reach this size.
const BATCH_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub(super) struct RemoteScan {
    pub(super) table: Arc<RemoteTable>,
    pub(super) output: SchemaRef,
    pub(super) predicates: Vec<Expr>,
    pub(super) limit: Option<usize>,
}

struct Running {
    link: Link,
    rows: Pin<Box<RowStream>>,
}

impl Leaf for RemoteScan {
    fn start(&self, _: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let (scan, batch_rows) = (self.clone(), context.session_config().batch_size());
        let batches = stream::once(async move {
            let running = scan.send().await.map_err(|cause| scan.table.audience.tell(cause))?;
            let next = move |(scan, running): (Self, Option<Running>)| async move {
                let Some(running) = running else { return Ok(None) };
                let (rows, running) = scan
                    .receive(running, batch_rows)
                    .await
                    .map_err(|cause| scan.table.audience.tell(cause))?;
                scan.decode(&rows).map(|batch| Some((batch, (scan, running))))
            };
            Result::<_>::Ok(stream::try_unfold((scan, Some(running)), next))
        });
        Ok(batches.try_flatten().try_filter(|(rows, _)| std::future::ready(*rows > 0)).boxed())
    }
}

impl RemoteScan {
    fn columns(&self) -> impl Iterator<Item = &FieldRef> {
        self.output.fields().iter().filter(|field| field.name() != MISFIT)
    }

    async fn send(&self) -> Result<Running> {
        let RemoteTable { address, name, pool, .. } = &*self.table;
        let link = pool.take(address).await?;
        let tested =
            self.predicates.iter().flat_map(Expr::column_refs).map(|column| quote_always(&column.name));
        let tested = Vec::from_iter(BTreeSet::from_iter(tested)).join(", ");
        let tested = if tested.is_empty() {
            Vec::new()
        } else {
            link.columns(&format!("SELECT {tested} FROM {name}")).await?
        };
        let condition = Translator { columns: &tested, is_utf8: link.is_utf8 }.all(&self.predicates);

        let columns: Vec<_> =
            self.columns().map(|field| format!("{}::text", quote_always(field.name()))).collect();
        let mut sql = format!("SELECT {} FROM {name}", columns.join(", "));
        sql.extend(condition.iter().map(|condition| format!(" WHERE {}", condition.sql())));
        sql.extend(self.limit.map(|limit| format!(" LIMIT {}", limit.min(i64::MAX as usize))));
        let values: Vec<_> = condition.unwrap_or_default().values.into_iter().map(Text).collect();
        let rows = link.client.query_raw(&sql, values).await.map_err(|cause| link.error(&cause))?;
        Ok(Running { link, rows: Box::pin(rows) })
    }

    /// The next rows, and unless they are the last, the query that gives more.
    async fn receive(&self, mut running: Running, most: usize) -> Result<(Vec<Row>, Option<Running>)> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        while rows.len() < most && bytes < BATCH_BYTES {
            let Some(row) = running.rows.try_next().await.map_err(|cause| running.link.error(&cause))? else {
                self.table.pool.give_back(running.link).await;
                return Ok((rows, None));
            };
            bytes += row.raw_size_bytes();
            rows.push(row);
        }
        Ok((rows, Some(running)))
    }

    fn decode(&self, rows: &[Row]) -> Result<Batch> {
        let (mut columns, mut misfits) = (Vec::new(), vec![None; rows.len()]);
        for (index, field) in self.columns().enumerate() {
            let texts = rows.iter().map(|row| row.try_get::<_, Option<&str>>(index));
            let texts: Vec<_> =
                texts.collect::<Result<_, _>>().map_err(|_| cordon_guard::Error::misfit(field.name()))?;
            let values = parse_or_null(&texts, field.data_type())?;
            if values.null_count() > 0 {
                let lost = texts
                    .iter()
                    .zip(&mut misfits)
                    .enumerate()
                    .filter(|(row, (text, _))| text.is_some() && values.is_null(*row));
                lost.for_each(|(_, (_, misfit))| *misfit = misfit.or(Some(field.name().as_str())));
            }
            columns.push(values);
        }
        let misfits: ArrayRef = Arc::new(StringArray::from(misfits));
        match self.output.index_of(MISFIT) {
            Ok(position) => columns.insert(position, misfits),
            Err(_) => raise(&misfits)?,
        }
        Ok((rows.len(), columns))
    }
}

/// A value that does not fit, such as the date `infinity`, must not fail the rows beside it.
fn parse_or_null(texts: &[Option<&str>], ty: &DataType) -> Result<ArrayRef> {
    if let Ok(values) = CopyFormat::parse(texts.iter().copied(), ty) {
        return Ok(values);
    }
    if texts.len() <= 1 {
        return Ok(new_null_array(ty, texts.len()));
    }
    let (first, second) = texts.split_at(texts.len() / 2);
    Ok(concat(&[&parse_or_null(first, ty)?, &parse_or_null(second, ty)?])?)
}

impl fmt::Display for RemoteScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PostgresScan: table={}", self.table.name)
    }
}

/// A parameter that the server reads as the type of the column that it is compared with.
#[derive(Debug)]
struct Text(String);

impl ToSql for Text {
    fn to_sql(
        &self,
        _: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        out.extend_from_slice(self.0.as_bytes());
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        Format::Text
    }

    to_sql_checked!();
}
