//! What a caller's function is handed, as told by one that notes all it gets.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use cordon::arrow::array::AsArray;
use cordon::arrow::datatypes::{DataType, Fields};
use cordon::{AccessControl, Identity, QueryContext, Result, TableName, ViewExpression};
use cordon_guard::Guard;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::SessionContext;

const QUERIES: [&str; 8] = [
    "SELECT reverse(code) FROM t",
    "SELECT reverse(note), reverse(pin) FROM t",
    "SELECT id FROM t WHERE reverse(note) <> '' AND reverse(pin) <> ''",
    "SELECT id FROM t WHERE id = CASE reverse(note) WHEN 'x' THEN 1 ELSE 2 END",
    "SELECT a.id FROM t a LEFT JOIN t b ON reverse(a.note) = reverse(b.pin)",
    "SELECT count(*) FILTER (WHERE reverse(pin) > '') FROM t GROUP BY note HAVING reverse(note) > ''",
    "SELECT id FROM t ORDER BY reverse(note) LIMIT 1",
    "SELECT 1 WHERE 'x' IN (SELECT reverse(note) FROM t UNION SELECT reverse(pin) FROM t)",
];

/// They bind `ana` alone.
struct Rules;

#[async_trait]
impl AccessControl for Rules {
    async fn row_filters(
        &self,
        identity: &Identity,
        _: &QueryContext,
        _: &TableName,
    ) -> Result<Vec<ViewExpression>> {
        Ok(Vec::from_iter((identity.user() == "ana").then(|| ViewExpression::new("note LIKE '%open%'"))))
    }

    async fn column_masks(
        &self,
        identity: &Identity,
        _: &QueryContext,
        _: &TableName,
        _: &Fields,
    ) -> Result<HashMap<String, ViewExpression>> {
        let masks = [("pin", "mask_redact(pin)"), ("code", "nullif(code, 'c1')")];
        let masks = masks.map(|(column, mask)| (column.into(), ViewExpression::new(mask)));
        Ok(masks.into_iter().filter(|_| identity.user() == "ana").collect())
    }
}

async fn values_handed_to(user: &str) -> BTreeSet<String> {
    let (context, seen) = (SessionContext::new(), Arc::new(Mutex::new(BTreeSet::new())));
    let noted = seen.clone();
    let note = move |arguments: &[ColumnarValue]| {
        let values = arguments[0].to_array(1)?;
        // Also what lies under a NULL.
        let texts = (0..values.len()).map(|row| values.as_string::<i32>().value(row));
        noted.lock().unwrap().extend(texts.filter(|text| !text.is_empty()).map(String::from));
        Ok(arguments[0].clone())
    };
    // Only listed names can be called, so it takes that of a built-in function.
    context.register_udf(create_udf(
        "reverse",
        vec![DataType::Utf8],
        DataType::Utf8,
        Volatility::Immutable,
        Arc::new(note),
    ));
    let table = "CREATE TABLE t (id INT, note TEXT, pin TEXT, code TEXT) AS VALUES (1, 'open', '11', 'c1'), (2, 'shut', '22', 'c2')";
    context.sql("SET datafusion.sql_parser.map_string_types_to_utf8view = false").await.unwrap();
    context.sql(table).await.unwrap();
    let guard = Guard::new(&context, Arc::new(Rules));
    for sql in QUERIES {
        let plan = guard.secure(&Identity::new(user), sql).await.unwrap();
        plan.execute().await.unwrap().collect_all().await.unwrap();
    }
    seen.lock().unwrap().clone()
}

#[tokio::test]
async fn no_hidden_row_and_no_raw_value_reaches_a_function() {
    assert_eq!(Vec::from_iter(values_handed_to("ana").await), ["nn", "open"]);
    assert_eq!(Vec::from_iter(values_handed_to("ben").await), ["11", "22", "c1", "c2", "open", "shut"]);
}
