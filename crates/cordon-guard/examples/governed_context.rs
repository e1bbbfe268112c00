//! Governs a plain DataFusion `SessionContext` with an [`AccessControl`] of your own.
//!
//!     cargo run --example governed_context

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use cordon_guard::{AccessControl, Guard, Identity, QueryContext, Result, TableName, ViewExpression};
use datafusion::arrow::datatypes::Fields;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::prelude::SessionContext;

/// Nurses see the patients of their own wards, with most of each phone number hidden.
struct Clinic;

#[async_trait]
impl AccessControl for Clinic {
    async fn row_filters(
        &self,
        identity: &Identity,
        _: &QueryContext,
        table: &TableName,
    ) -> Result<Vec<ViewExpression>> {
        Ok(match (identity.user(), &*table.table) {
            ("matron", _) => vec![],
            (_, "patients") => {
                let own_wards = "ward IN (SELECT ward FROM rota WHERE nurse = current_user)";
                vec![ViewExpression::new(own_wards).named("own_wards").run_as("matron")]
            }
            _ => vec![ViewExpression::new("false")],
        })
    }

    async fn column_masks(
        &self,
        identity: &Identity,
        _: &QueryContext,
        _: &TableName,
        columns: &Fields,
    ) -> Result<HashMap<String, ViewExpression>> {
        let phones = columns.iter().filter(|column| column.name() == "phone" && identity.user() != "matron");
        Ok(phones
            .map(|column| (column.name().clone(), ViewExpression::new("mask_show_last(phone, 2)")))
            .collect())
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let context = SessionContext::new();
    context
        .sql(
            "CREATE TABLE patients (name TEXT, ward TEXT, bed TEXT, phone TEXT) AS VALUES
               ('Ivo', 'east', '4', '555-0142'), ('Jun', 'east', '9', '555-0177'), ('Kit', 'west', 'SUITE', '555-0109')",
        )
        .await?;
    context.sql("CREATE TABLE rota (nurse TEXT, ward TEXT) AS VALUES ('ana', 'east')").await?;
    let guard = Guard::new(&context, Arc::new(Clinic));

    // Over a filtered view, ana's cast would fail on Kit's bed, and the error would quote it.
    for (user, sql) in [
        ("matron", "SELECT name, bed, phone FROM patients ORDER BY name"),
        ("ana", "SELECT name, bed, phone FROM patients WHERE CAST(bed AS INT) > 0 ORDER BY name"),
    ] {
        let rows = guard.secure(&Identity::new(user), sql).await?.execute().await?.collect_all().await?;
        println!("{user}: {sql}\n{}\n", pretty_format_batches(&[rows])?);
    }
    Ok(())
}
