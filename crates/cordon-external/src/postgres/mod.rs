//! A table of a PostgreSQL database.
//!
//! Each scan takes a connection from the [`pool`] and sends one `SELECT` of the columns that it needs. Of the
//! predicates, [`pushdown`] adds those that cannot fail and mean the same there, with their constants as
//! parameters. No other text of a user's reaches the server, and every row is tested again here.

mod address;
mod password;
mod pool;
mod pushdown;
mod scan;
mod types;

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use cordon_guard::engine::{LeafExec, name_parts};
use cordon_guard::{Error, Result, SqlState};
use cordon_policy::{quote_always, quote_name};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result as DataFusionResult, project_schema};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

use self::address::Address;
pub(crate) use self::pool::Pool;
use self::scan::RemoteScan;
use crate::failure::bad_argument;
use crate::{Audience, Declared, Inspection, Site, with_misfits};

/// The option that names the table on the server.
pub(crate) const TABLE: &str = "table";

#[derive(Debug)]
pub(crate) struct RemoteTable {
    address: Address,
    /// As the server's SQL has it, in quotes.
    name: String,
    pool: Arc<Pool>,
    audience: Audience,
}

impl RemoteTable {
    pub(crate) fn at(Site { definition, audience, .. }: Site<'_>, pool: Arc<Pool>) -> Result<Self> {
        const HINT: &str = "write OPTIONS ('table' 'schema.name')";
        let address = Address::parse(&definition.location).map_err(|cause| audience.tell(cause))?;
        if let Some(other) = definition.options.keys().find(|name| *name != TABLE) {
            return Err(bad_argument(format!("a table of PostgreSQL has no option {other}"), HINT));
        }
        let written =
            definition.options.get(TABLE).ok_or_else(|| bad_argument("the table is not named", HINT))?;
        let name = quoted_name(written).map_err(|_| bad_argument("that is no name of a table", HINT))?;
        Ok(Self { address, name, pool, audience })
    }

    pub(crate) fn with(self, columns: &Schema) -> Arc<dyn TableProvider> {
        Arc::new(Provider { table: Arc::new(self), schema: with_misfits(columns) })
    }

    /// With a list of columns, the table has just those.
    pub(crate) async fn inspect(&self, declared: &Declared) -> Result<Inspection> {
        if !declared.partitions.is_empty() {
            return Err(Error::new(SqlState::Unsupported, "PARTITIONED BY is for folders of files"));
        }
        let link = self.pool.take(&self.address).await?;
        let remote = link.columns(&format!("SELECT * FROM {}", self.name)).await?;
        self.pool.give_back(link).await;
        let mut notices = Vec::new();
        let columns: Vec<_> = match &declared.columns {
            None => {
                notices.extend(remote.iter().filter_map(types::RemoteColumn::notice));
                remote.iter().map(|column| Field::new(&column.name, column.data_type(), true)).collect()
            }
            Some(wanted) => {
                let fields = wanted.fields().iter().map(|field| {
                    let exact = remote.iter().find(|column| column.name == *field.name());
                    let found =
                        exact.or(remote.iter().find(|column| column.name.eq_ignore_ascii_case(field.name())));
                    found.map(|column| Field::clone(field).with_name(&column.name)).ok_or_else(|| {
                        let message = format!("{} has no column {}", self.name, quote_name(field.name()));
                        Error::new(SqlState::UnknownColumn, message)
                    })
                });
                fields.collect::<Result<_>>()?
            }
        };
        let options = BTreeMap::from([(TABLE.into(), self.name.clone())]);
        Ok(Inspection { columns: Schema::new(columns), options, notices })
    }
}

fn quoted_name(written: &str) -> Result<String> {
    Ok(name_parts(written)?.iter().map(|part| quote_always(part)).collect::<Vec<_>>().join("."))
}

/// The table's columns, and then the misfits.
#[derive(Debug)]
struct Provider {
    table: Arc<RemoteTable>,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// What can be sent depends on the types that the server has when the scan starts.
    fn supports_filters_pushdown(
        &self,
        predicates: &[&Expr],
    ) -> DataFusionResult<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; predicates.len()])
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        predicates: &[Expr],
        limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let output = project_schema(&self.schema, projection)?;
        let scan = RemoteScan {
            table: self.table.clone(),
            output: output.clone(),
            predicates: predicates.into(),
            limit: limit.filter(|_| predicates.is_empty()),
        };
        Ok(LeafExec::plan(Arc::new(scan), output))
    }
}
