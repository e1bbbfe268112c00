//! TPC-H's tables and queries at a small scale, and rules for them. The command's tests use this file too.

use cordon::arrow::array::RecordBatch;
use tpchgen::generators as rows;
use tpchgen::q_and_a::queries;
use tpchgen_arrow as arrays;

const SCALE: f64 = 0.01;

pub(crate) const RULES: &str = "
    CREATE ROLE analyst;
    GRANT SELECT ON ALL TABLES IN SCHEMA public TO analyst;
    CREATE ROW FILTER no_rail ON lineitem USING (l_shipmode <> 'RAIL');
    CREATE ROW FILTER unhurried ON orders USING (o_orderpriority NOT LIKE '5%');
    CREATE ROW FILTER regional ON customer USING (c_nationkey IN (SELECT n_nationkey FROM nation WHERE n_regionkey <> 0));
    CREATE MASK country_code ON customer (c_phone) USING (mask_show_first(c_phone, 2));
    CREATE MASK hundreds ON supplier (s_acctbal) USING (mask_bucket(s_acctbal, 100));";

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

pub(crate) fn tables() -> [(&'static str, Vec<RecordBatch>); 8] {
    [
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
    ]
}

pub(crate) fn query(number: usize) -> String {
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
