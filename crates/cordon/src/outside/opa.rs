//! Asks Open Policy Agent for filters and masks, in the words that Trino uses.
//!
//! Trino takes a reply without a result for "no rules", so a mistyped path opens every table. Here
//! anything but a well-formed list refuses the statement.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use async_trait::async_trait;
use cordon_policy::Member;
use datafusion::arrow::datatypes::{DataType, Fields, TimeUnit};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Client, StatusCode, Url, redirect};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{add_mask, trino_expression};
use crate::catalog::RoleCatalog;
use crate::{AccessControl, Error, Identity, QueryContext, Result, SqlState, TableName, ViewExpression};

const FILTERS: &str = "rowFilters";
const MASKS: &str = "batchColumnMasks";
const MAX_REPLY_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub(super) struct Opa {
    /// It may hold a password, so it is never shown.
    base: Url,
    client: Client,
}

pub(super) struct OpaRules(pub(super) Opa, pub(super) RoleCatalog);

#[derive(Deserialize)]
struct Reply<T> {
    result: Option<Vec<T>>,
}

#[derive(Deserialize)]
struct Expression {
    expression: String,
    identity: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Mask {
    index: usize,
    view_expression: Expression,
}

#[async_trait]
impl AccessControl for OpaRules {
    async fn row_filters(
        &self,
        identity: &Identity,
        query: &QueryContext,
        table: &TableName,
    ) -> Result<Vec<ViewExpression>> {
        let (Self(opa, catalog), mut filters) = (self, Vec::new());
        let action = json!({"operation": "GetRowFilters", "resource": {"table": resource(table, [])}});
        for member in catalog.reader_as(identity)?.bound_from_outside() {
            let answers: Vec<Expression> = opa.ask(FILTERS, member, query, &action).await?;
            filters.extend(answers.into_iter().map(|filter| filter.named("an OPA row filter")));
        }
        Ok(filters)
    }

    async fn column_masks(
        &self,
        identity: &Identity,
        query: &QueryContext,
        table: &TableName,
        columns: &Fields,
    ) -> Result<HashMap<String, ViewExpression>> {
        let (Self(opa, catalog), mut masks) = (self, HashMap::new());
        let resources = columns.iter().map(|column| {
            let (name, ty) = (column.name().to_lowercase(), trino_type(column.data_type()));
            json!({"column": resource(table, [("columnName", name), ("columnType", ty)])})
        });
        let action = json!({"operation": "GetColumnMask", "filterResources": resources.collect::<Vec<_>>()});
        for member in catalog.reader_as(identity)?.bound_from_outside() {
            let mut seen = HashSet::new();
            for Mask { index, view_expression } in opa.ask(MASKS, member, query, &action).await? {
                let column = columns.get(index).filter(|_| seen.insert(index));
                let column = column.ok_or_else(|| refusal(MASKS, "an index is repeated or out of range"))?;
                add_mask(&mut masks, column.name(), view_expression.named("an OPA mask"));
            }
        }
        Ok(masks)
    }
}

impl Opa {
    pub(super) fn new(url: &str, timeout: Duration) -> Result<Self> {
        let base =
            Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https")).ok_or_else(|| {
                Error::new(SqlState::BadArgument, "the address of OPA is no http or https URL")
                    .with_hint("give that of the policy's package, as in http://localhost:8181/v1/data/trino")
            })?;
        // The rules come from that address, and from no other.
        let client = Client::builder().timeout(timeout).redirect(redirect::Policy::none()).no_proxy();
        let client = client.tls_built_in_root_certs(base.scheme() == "https").build();
        let client = client
            .map_err(|cause| Error::new(SqlState::Io, format!("cannot set up TLS for OPA: {cause}")))?;
        Ok(Self { base, client })
    }

    async fn ask<T: DeserializeOwned>(
        &self,
        rule: &str,
        member: &Member,
        query: &QueryContext,
        action: &Value,
    ) -> Result<Vec<T>> {
        let context = json!({
            "identity": {"user": member.name(), "groups": member.groups().collect::<Vec<_>>()},
            "queryId": format!("{}_{}", std::process::id(), query.id()),
            "softwareStack": {"trinoVersion": concat!("cordon-", env!("CARGO_PKG_VERSION"))},
        });
        let body = self.post(rule, &json!({"input": {"context": context, "action": action}})).await?;
        // The parser's own message could quote a rule.
        let reply = serde_json::from_slice::<Value>(&body).ok().filter(Value::is_object);
        match reply.and_then(|reply| Reply::deserialize(reply).ok()) {
            Some(Reply { result: Some(result) }) => Ok(result),
            Some(Reply { result: None }) => Err(refusal(rule, "its reply has no result").with_hint(format!(
                "check the path in --opa, and that the policy defines {rule}; an empty list means no rules"
            ))),
            None => Err(refusal(rule, "its reply is not in Trino's format")),
        }
    }

    async fn post(&self, rule: &str, input: &Value) -> Result<Vec<u8>> {
        let mut url = self.base.clone();
        url.set_path(&format!("{}/{rule}", self.base.path().trim_end_matches('/')));
        let failed = |cause: reqwest::Error| match cause {
            _ if cause.is_timeout() => refusal(rule, "it did not answer in time"),
            _ if cause.is_connect() => refusal(rule, "it cannot be reached"),
            _ => refusal(rule, "the connection broke"),
        };
        let request = self.client.post(url).header(CONTENT_TYPE, "application/json").body(input.to_string());
        let mut response = request.send().await.map_err(failed)?;
        if response.status() != StatusCode::OK {
            return Err(refusal(rule, &format!("it answered {}", response.status())));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_REPLY_BYTES {
                return Err(refusal(rule, "its reply is too long"));
            }
        }
        Ok(body)
    }
}

impl std::fmt::Debug for Opa {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Opa").finish_non_exhaustive()
    }
}

impl Expression {
    fn named(self, name: &str) -> ViewExpression {
        trino_expression(&self.expression, name, self.identity)
    }
}

fn refusal(rule: &str, why: &str) -> Error {
    Error::new(SqlState::Refused, format!("OPA gave no answer for {rule}: {why}"))
        .with_hint("nothing is read until it does; tell whoever runs it")
        .screened()
}

/// Trino has all names in lower case, and policies that were written for it expect that.
fn resource<const N: usize>(table: &TableName, more: [(&str, String); N]) -> Value {
    let names = [("catalogName", &table.catalog), ("schemaName", &table.schema), ("tableName", &table.table)];
    names.into_iter().map(|(key, name)| (key, name.to_lowercase())).chain(more).collect()
}

fn trino_type(ty: &DataType) -> String {
    use DataType as T;
    let digits = |unit: &TimeUnit| match unit {
        TimeUnit::Second => 0,
        TimeUnit::Millisecond => 3,
        TimeUnit::Microsecond => 6,
        TimeUnit::Nanosecond => 9,
    };
    let of_fields = |fields: &Fields| {
        fields.iter().map(|field| trino_type(field.data_type())).collect::<Vec<_>>().join(", ")
    };
    match ty {
        T::Boolean => "boolean".into(),
        T::Int8 => "tinyint".into(),
        T::Int16 | T::UInt8 => "smallint".into(),
        T::Int32 | T::UInt16 => "integer".into(),
        T::Int64 | T::UInt32 => "bigint".into(),
        T::UInt64 => "decimal(20,0)".into(),
        T::Float16 | T::Float32 => "real".into(),
        T::Float64 => "double".into(),
        T::Decimal32(p, s) | T::Decimal64(p, s) | T::Decimal128(p, s) | T::Decimal256(p, s) => {
            format!("decimal({p},{s})")
        }
        T::Utf8 | T::LargeUtf8 | T::Utf8View => "varchar".into(),
        T::Binary | T::LargeBinary | T::BinaryView | T::FixedSizeBinary(_) => "varbinary".into(),
        T::Date32 | T::Date64 => "date".into(),
        T::Time32(unit) | T::Time64(unit) => format!("time({})", digits(unit)),
        T::Timestamp(unit, None) => format!("timestamp({})", digits(unit)),
        T::Timestamp(unit, Some(_)) => format!("timestamp({}) with time zone", digits(unit)),
        T::Interval(_) | T::Duration(_) => "interval day to second".into(),
        T::List(item) | T::LargeList(item) | T::FixedSizeList(item, _) => {
            format!("array({})", trino_type(item.data_type()))
        }
        T::Struct(fields) => format!("row({})", of_fields(fields)),
        T::Map(entry, _) => trino_type(entry.data_type()).replacen("row", "map", 1),
        T::Dictionary(_, values) => trino_type(values),
        _ => "unknown".into(),
    }
}
