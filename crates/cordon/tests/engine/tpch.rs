//! All 22 TPC-H queries give a role under rules the same rows as copies that were filtered by hand.

use cordon::Import;

use crate::support::{Ask, Scratch, sorted};
use crate::tpch_data::{RULES, query, tables};

/// The same effect with no rule and none of the mask functions.
const COPIES: &str = "
    CREATE SCHEMA by_hand;
    CREATE TABLE by_hand.lineitem AS SELECT * FROM lineitem WHERE l_shipmode <> 'RAIL';
    CREATE TABLE by_hand.orders AS SELECT * FROM orders WHERE left(o_orderpriority, 1) <> '5';
    CREATE TABLE by_hand.customer AS SELECT customer.* FROM customer JOIN nation ON c_nationkey = n_nationkey WHERE n_regionkey > 0;
    UPDATE by_hand.customer SET c_phone = rpad(left(c_phone, 2), length(c_phone), '*');
    CREATE TABLE by_hand.supplier AS SELECT * FROM supplier;
    UPDATE by_hand.supplier SET s_acctbal = floor(s_acctbal / 100) * 100;";

#[tokio::test]
async fn every_query_matches_copies_filtered_by_hand() {
    let scratch = Scratch::new("").await;
    load(&scratch).await;
    scratch.run(&format!("{COPIES} {RULES}")).await;
    let (mut analyst, mut by_hand, mut unfiltered) =
        (scratch.session("analyst").await, scratch.session("admin").await, scratch.session("admin").await);
    by_hand.run("SET search_path = by_hand, public").await;

    let mut unaffected = Vec::new();
    for number in 1..=22 {
        let sql = query(number);
        let governed = sorted(analyst.rows(&sql).await);
        assert_eq!(governed, sorted(by_hand.rows(&sql).await), "query {number}");
        assert!(!governed.is_empty() && governed != ["NULL"], "query {number} has no rows to compare");
        if governed == sorted(unfiltered.rows(&sql).await) {
            unaffected.push(number);
        }
    }
    // Else the comparison could pass with no rule in force.
    assert!(unaffected.len() <= 6, "the rules change nothing for {unaffected:?}");
}

/// Two of the governed tables are Parquet files, and the others are stored.
async fn load(scratch: &Scratch) {
    let mut admin = scratch.session("admin").await;
    for (name, batches) in tables() {
        let file = format!("{name}.parquet");
        scratch.write_parquet(&file, &batches, 10_000);
        if ["lineitem", "orders"].contains(&name) {
            admin.run(&format!("CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{file}'")).await;
        } else {
            admin.import(Import::open(name, scratch.path(&file), []).unwrap()).await.unwrap();
        }
    }
}
