//! All 22 TPC-H queries give a role under rules the same rows as copies that were filtered by hand.

use cordon::Import;
use cordon::arrow::array::RecordBatch;
use tpchgen::generators as rows;
use tpchgen::q_and_a::queries;
use tpchgen_arrow as arrays;

use crate::support::{Ask, Scratch, sorted};

const SCALE: f64 = 0.01;

const RULES: &str = "
    CREATE ROLE analyst;
    GRANT SELECT ON ALL TABLES IN SCHEMA public TO analyst;
    CREATE ROW FILTER no_rail ON lineitem USING (l_shipmode <> 'RAIL');
    CREATE ROW FILTER unhurried ON orders USING (o_orderpriority NOT LIKE '5%');
    CREATE ROW FILTER regional ON customer USING (c_nationkey IN (SELECT n_nationkey FROM nation WHERE n_regionkey <> 0));
    CREATE MASK country_code ON customer (c_phone) USING (mask_show_first(c_phone, 2));
    CREATE MASK hundreds ON supplier (s_acctbal) USING (mask_bucket(s_acctbal, 100));";

/// The same effect with no rule and none of the mask functions.
const COPIES: &str = "
    CREATE SCHEMA by_hand;
    CREATE TABLE by_hand.lineitem AS SELECT * FROM lineitem WHERE l_shipmode <> 'RAIL';
    CREATE TABLE by_hand.orders AS SELECT * FROM orders WHERE left(o_orderpriority, 1) <> '5';
    CREATE TABLE by_hand.customer AS SELECT customer.* FROM customer JOIN nation ON c_nationkey = n_nationkey WHERE n_regionkey > 0;
    UPDATE by_hand.customer SET c_phone = rpad(left(c_phone, 2), length(c_phone), '*');
    CREATE TABLE by_hand.supplier AS SELECT * FROM supplier;
    UPDATE by_hand.supplier SET s_acctbal = floor(s_acctbal / 100) * 100;";

/// For each query the values of its parameters, chosen so that it has rows at this scale.
const PARAMETERS: [&str; 22] = [
    "90",
    "15|BRASS|EUROPE",
    "BUILDING|1995-03-15",
    "1993-07-01",
    "ASIA|1994-01-01",
    "1994-01-01|0.06|24",
    "FRANCE|GERMANY",
    "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY|0.0001",
    "MAIL|RAIL|1994-01-01",
    "special|requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9",
    "Brand#13|JUMBO PKG",
    "250",
    "Brand#12|Brand#23|Brand#34|1|10|20",
    "forest|1994-01-01|CANADA",
    "SAUDI ARABIA",
    "13|31|23|29|30|18|17",
];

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
    let tables: [(_, Vec<RecordBatch>); 8] = [
        ("region", arrays::RegionArrow::new(rows::RegionGenerator::new(SCALE, 1, 1)).flatten().collect()),
        ("nation", arrays::NationArrow::new(rows::NationGenerator::new(SCALE, 1, 1)).flatten().collect()),
        (
            "supplier",
            arrays::SupplierArrow::new(rows::SupplierGenerator::new(SCALE, 1, 1)).flatten().collect(),
        ),
        (
            "customer",
            arrays::CustomerArrow::new(rows::CustomerGenerator::new(SCALE, 1, 1)).flatten().collect(),
        ),
        ("part", arrays::PartArrow::new(rows::PartGenerator::new(SCALE, 1, 1)).flatten().collect()),
        (
            "partsupp",
            arrays::PartSuppArrow::new(rows::PartSuppGenerator::new(SCALE, 1, 1)).flatten().collect(),
        ),
        ("orders", arrays::OrderArrow::new(rows::OrderGenerator::new(SCALE, 1, 1)).flatten().collect()),
        (
            "lineitem",
            arrays::LineItemArrow::new(rows::LineItemGenerator::new(SCALE, 1, 1)).flatten().collect(),
        ),
    ];
    let mut admin = scratch.session("admin").await;
    for (name, batches) in tables {
        let file = format!("{name}.parquet");
        scratch.write_parquet(&file, &batches, 10_000);
        if ["lineitem", "orders"].contains(&name) {
            admin.run(&format!("CREATE EXTERNAL TABLE {name} STORED AS PARQUET LOCATION '{file}'")).await;
        } else {
            admin.import(Import::open(name, scratch.path(&file), []).unwrap()).await.unwrap();
        }
    }
}

fn query(number: usize) -> String {
    let mut sql =
        queries::query(number as i32).unwrap().replace("day (3)", "day").replace("revenue:s", "revenue");
    for (index, value) in PARAMETERS[number - 1].split('|').enumerate().collect::<Vec<_>>().into_iter().rev()
    {
        sql = sql.replace(&format!(":{}", index + 1), value);
    }
    // Query 15 makes a view, which the role may not, so it gets a WITH query instead.
    match sql.split(';').collect::<Vec<_>>()[..] {
        [view, query, _drop, _] => {
            format!("{}) {query}", view.replacen("create view", "with", 1).replacen(") as", ") as (", 1))
        }
        _ => sql,
    }
}
