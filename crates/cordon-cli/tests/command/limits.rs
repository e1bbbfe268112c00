//! Statements of an absurd size, in a process that may map 4 GB.

use crate::Folder;

pub(crate) const CAPPED: &str = "ulimit -v 4000000;";

/// Each with the SQLSTATE of its refusal.
pub(crate) fn excessive() -> [(String, &'static str); 6] {
    let doubling: String = (1..=40)
        .map(|n| format!(", q{n} AS (SELECT * FROM q{0} UNION ALL SELECT * FROM q{0})", n - 1))
        .collect();
    [
        (format!("SELECT {}1{}", "(".repeat(100_000), ")".repeat(100_000)), "54001"),
        (format!("SELECT 1{}", " + 1".repeat(300_000)), "54001"),
        (format!("SELECT true{}", " OR true".repeat(300_000)), "54001"),
        (format!("SELECT 1{}", " UNION SELECT 1".repeat(100_000)), "54001"),
        (format!("WITH q0 AS (SELECT 1){doubling} SELECT count(*) FROM q40"), "54001"),
        ("SELECT length(repeat(repeat(repeat('x', 10000), 10000), 10000))".into(), "54000"),
    ]
}

#[test]
fn what_is_too_large_is_refused_and_what_is_merely_large_works() {
    let folder = Folder::new();
    for (sql, state) in excessive() {
        folder.sql(CAPPED, "", &sql).fails_with(state);
    }
    let list = |count: usize, item: fn(usize) -> String| Vec::from_iter((0..count).map(item)).join(", ");
    let script = format!(
        "CREATE TABLE t (id INT, name TEXT); INSERT INTO t VALUES {}; SELECT count(*) FROM t WHERE id IN ({})",
        list(100_000, |n| format!("({n}, 'n{n}')")),
        list(20_000, |n| (n * 3).to_string())
    );
    assert_eq!(folder.sql(CAPPED, "", &script).rows(), ["20000"]);
}

#[test]
fn the_default_memory_limit_fits_the_cap_and_a_given_one_stands() {
    let folder = Folder::new();
    let gathered = |aggregate, rows| format!("SELECT {aggregate} IS NULL FROM generate_series(1, {rows})");
    for aggregate in ["string_agg(repeat('x', 1000000), '')", "array_agg(repeat('x', 1000000))"] {
        folder.sql(CAPPED, "", &gathered(aggregate, 1_000_000)).fails_with("54000");
        assert_eq!(folder.sql(CAPPED, "", &gathered(aggregate, 20)).rows(), ["false"]);
    }
    let large = "SELECT max(octet_length(repeat('x', 70000 + value))) FROM generate_series(1, 8000)";
    let one_batch = |flags| folder.sql(CAPPED, &format!("--partitions 1 {flags}"), large);
    one_batch("").fails_with("54000");
    assert_eq!(one_batch("--max-memory 1GiB").rows(), ["78000"]);
}
