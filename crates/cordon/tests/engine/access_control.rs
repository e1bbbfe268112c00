//! Rules from a program's own [`AccessControl`], beside those of the file.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use cordon::arrow::datatypes::Fields;
use cordon::{AccessControl, Error, Identity, QueryContext, Result, SqlState, TableName, ViewExpression};

use crate::support::{Ask, Scratch};

const SETUP: &str = "
    CREATE ROLE ana; GRANT ALL ON DATABASE main TO ana;
    CREATE TABLE staff (id INT, desk TEXT, phone TEXT);
    INSERT INTO staff VALUES (1, 'front', '555-01'), (2, 'back', '555-02'), (3, 'front', '555-03');
    CREATE ROW FILTER not_three ON staff USING (id <> 3)";

/// Gives every table the same filter and mask, and notes each call.
struct Fixed {
    filter: Result<&'static str>,
    masked_column: &'static str,
    calls: Mutex<Vec<String>>,
}

#[async_trait]
impl AccessControl for Fixed {
    async fn row_filters(
        &self,
        identity: &Identity,
        _: &QueryContext,
        table: &TableName,
    ) -> Result<Vec<ViewExpression>> {
        self.calls.lock().unwrap().push(format!("filters of {} for {}", table.table, identity.user()));
        Ok(vec![ViewExpression::new(self.filter.clone()?).named("the host's filter")])
    }

    async fn column_masks(
        &self,
        _: &Identity,
        _: &QueryContext,
        _: &TableName,
        columns: &Fields,
    ) -> Result<HashMap<String, ViewExpression>> {
        self.calls.lock().unwrap().push(format!("masks of {} columns", columns.len()));
        Ok(HashMap::from([(self.masked_column.into(), ViewExpression::new("mask_show_last(phone, 1)"))]))
    }
}

async fn governed_by(filter: Result<&'static str>, masked_column: &'static str) -> (Scratch, Arc<Fixed>) {
    let rules = Arc::new(Fixed { filter, masked_column, calls: Mutex::default() });
    (Scratch::with_options(SETUP, |options| options.access_control.push(rules.clone())).await, rules)
}

#[tokio::test]
async fn every_source_applies_and_is_asked_once() {
    let (scratch, rules) = governed_by(Ok("desk = 'front'"), "phone").await;
    let mut ana = scratch.session("ana").await;
    assert_eq!(ana.rows("SELECT a.id, b.phone FROM staff a JOIN staff b USING (desk)").await, ["1 *****1"]);
    assert_eq!(*rules.calls.lock().unwrap(), ["filters of staff for ana", "masks of 3 columns"]);
    assert_eq!(scratch.session("admin").await.rows("SELECT count(*) FROM staff").await, ["3"]);
}

#[tokio::test]
async fn it_judges_writes_too() {
    let (scratch, _) = governed_by(Ok("desk = 'front'"), "phone").await;
    let mut ana = scratch.session("ana").await;
    assert_eq!(ana.rows("INSERT INTO staff VALUES (4, 'front', '555-04') RETURNING phone").await, ["*****4"]);
    assert!(
        ana.error("INSERT INTO staff VALUES (5, 'back', '')").await.message().contains("the host's filter")
    );
    assert_eq!(ana.state("UPDATE staff SET phone = ''").await, "42501");
}

#[tokio::test]
async fn a_source_that_fails_or_makes_no_sense_refuses() {
    let unreachable = Err(Error::new(SqlState::Refused, "the directory is down"));
    for (filter, column, state) in [
        (unreachable, "phone", "42501"),
        (Ok("desk = "), "phone", "42P17"),
        (Ok("dsk = 'x'"), "phone", "42P17"),
        (Ok("true"), "fone", "42P17"),
    ] {
        let (scratch, _) = governed_by(filter, column).await;
        assert_eq!(scratch.session("ana").await.state("SELECT count(*) FROM staff").await, state);
    }
}

#[tokio::test]
async fn its_text_is_not_shown_to_the_tables_owner() {
    let (scratch, _) = governed_by(Ok("desk = 'front'"), "phone").await;
    scratch.run("ALTER TABLE staff OWNER TO ana").await;
    let plan = scratch.session("ana").await.rows("EXPLAIN SELECT id FROM staff").await.concat();
    assert!(plan.contains("Barrier: staff") && !plan.contains("front"), "{plan}");
}
