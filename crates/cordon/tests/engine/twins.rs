//! Pairs of databases in which the role `ana` sees the same, and random statements for her.
//!
//! Each seed makes random rules, and rows that those let through. The two databases then get
//! different hidden rows and different values behind the masks, full of zeros, huge numbers and
//! text that is no number.

use crate::random::{Dice, literal};

pub(crate) const COLUMNS: &str =
    "id INT, zone TEXT, n INT, s TEXT, pin TEXT, pay BIGINT, private INT, exa_row_tenant TEXT";

/// Each hides just the rows of the zone `vault`, which makes both databases easy to fill.
const ROW_RULES: [&str; 8] = [
    "CREATE ROW FILTER f ON t USING (zone <> 'vault')",
    "CREATE ROW FILTER f ON t USING (zone LIKE '%ll%')",
    "CREATE ROW FILTER f ON t USING (nullif(zone, 'vault') = zone)",
    "CREATE ROW FILTER f ON t USING (zone IN (SELECT name FROM zones WHERE reader = current_user)) RUN AS admin",
    "CREATE ROW FILTER f ON t USING (EXISTS (SELECT 1 FROM zones z WHERE z.name = t.zone AND reader = 'ana')) RUN AS admin",
    "CREATE ROW FILTER f ON t USING (zone NOT IN (SELECT name FROM zones WHERE reader <> 'ana')) RUN AS admin",
    "ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (zone = 'hall'); CREATE POLICY q ON t USING (upper(zone) = 'MILL')",
    "ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (true); CREATE POLICY q ON t AS RESTRICTIVE USING (length(zone) = 4)",
];
/// More that may bind `ana` at the same time. The marker always does, and hides rows that the row rule would pass.
const EXTRAS: [&str; 4] = [
    "",
    "CREATE ROW FILTER g ON t USING (100 / length(zone) > 0)",
    "GRANT SELECT PLAINTEXT(id, zone, n, s, pin, pay) ON t TO ana",
    r#"CREATE USAGE POLICY ON t AS '{"rules": [{"rule_id": "sql", "grantee_party_ids": ["ana"],
       "columns": ["id", "zone", "n", "s", "pin", "pay"], "op_constraints": [{"op_name": "OP_SQL"}]}]}'"#,
];
/// Each keeps at most the last character of a `pin`.
const PIN_MASKS: [&str; 4] = ["NULL", "'0'", "right(pin, 1)", "CASE WHEN n > 2 THEN right(pin, 1) END"];
/// Each keeps at most the hundreds of a `pay`.
const PAY_MASKS: [&str; 3] = ["NULL", "mask_bucket(pay, 100)", "(SELECT count(*) FROM zones)"];

pub(crate) const GRAMMAR: &[(&str, &[&str])] = &[
    (
        "statement",
        &[
            "SELECT <number> FROM <From> WHERE <condition>",
            "SELECT zone, <number>, <number> FROM <From>",
            "SELECT * FROM <From> WHERE <condition>",
            "SELECT count(*), min(<number>), max(pin) FROM <From>",
            "SELECT <number> AS k, count(*) FILTER (WHERE <condition>) FROM <From> GROUP BY 1 HAVING min(<number>) >= 0",
            "SELECT id FROM <From> ORDER BY <number>, id LIMIT 3",
            "SELECT id, rank() OVER (PARTITION BY zone ORDER BY <number>) FROM <From>",
            "SELECT id, k FROM <From> <Join> JOIN (SELECT <number> AS k FROM t WHERE <condition>) other ON k = <number>",
            "SELECT <number> FROM <From> <SetOperator> SELECT <number> FROM t WHERE <condition>",
            "SELECT id FROM <From> WHERE <number> IN (SELECT <number> FROM t WHERE <condition>)",
            "SELECT id, (SELECT max(<number>) FROM t) FROM <From> WHERE <condition>",
            "WITH RECURSIVE r(k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM r JOIN t ON k = id WHERE <condition>) SELECT k FROM r",
            "SELECT <Unknown> FROM <From>",
            "EXPLAIN SELECT <number> FROM <From> WHERE <condition>",
            "UPDATE t SET s = CAST(<number> AS TEXT) WHERE <condition> RETURNING *",
            "DELETE FROM t WHERE id = <N> AND <condition> RETURNING *",
            "INSERT INTO t (id, zone, s) SELECT id + 100, zone, pin FROM t WHERE id = <N> AND <condition> RETURNING *",
            "<Metadata>",
        ],
    ),
    (
        "condition",
        &[
            "<Column> <Op> <N>",
            "<number> <Op> <number>",
            "(<condition> AND <condition>)",
            "(<condition> OR <condition>)",
            "NOT (<condition>)",
            "<number> IS NULL",
            "<number> IN (<N>, <N>)",
            "<Text> LIKE '%1%'",
            "<Text> = 'TOP-SECRET'",
            "regexp_like('a', <Text>)",
        ],
    ),
    (
        "number",
        &[
            "<Column>",
            "<Column>",
            "<N>",
            "CAST(<Text> AS INT)",
            "(100 / <number>)",
            "(<number> % <number>)",
            "CAST(<number> AS TINYINT)",
            "CASE WHEN <condition> THEN <number> ELSE <number> END",
            "coalesce(<number>, <number>)",
            "length(<Text>)",
        ],
    ),
    (
        "lookup",
        &[
            "SELECT id, zone, n, s, pin, pay FROM <From> WHERE <Key> = $1",
            "SELECT <number>, pin FROM <From> WHERE <Key> = $1",
            "SELECT id, pay FROM <From> WHERE <Key> = $1 AND <condition>",
            "SELECT <number> FROM <From> WHERE <condition> AND id = $1 LIMIT 1",
        ],
    ),
    ("Key", &["id", "id", "n", "pay"]),
    ("From", &["t", "t", "(SELECT * FROM t) t", "invoked t"]),
    ("Join", &["INNER", "LEFT", "RIGHT", "FULL"]),
    ("SetOperator", &["UNION", "UNION ALL", "EXCEPT", "INTERSECT"]),
    ("Column", &["id", "n", "pay"]),
    ("Text", &["s", "pin"]),
    ("Op", &["=", "<>", "<", ">="]),
    ("N", &["1", "2", "4"]),
    ("Unknown", &["private", "privat", "t.private", "rowid"]),
    (
        "Metadata",
        &[
            "DESCRIBE t",
            "SHOW POLICIES",
            "SHOW GRANTS",
            "SHOW CREATE TABLE t",
            "SELECT * FROM information_schema.columns",
        ],
    ),
];

pub(crate) struct Twins {
    pub(crate) rules: String,
    /// For `VALUES`. The first has at most one hidden row, and the second many.
    pub(crate) rows: [String; 2],
}

impl Twins {
    pub(crate) fn new(dice: &mut Dice) -> Self {
        let (rules, visible) = (rules(dice), visible_rows(dice));
        let hidden = [dice.below(2), 3 + dice.below(60)];
        Self { rules, rows: hidden.map(|hidden| with_secrets(&visible, hidden, dice).join(", ")) }
    }

    /// Makes one of the databases. `layout` runs once the table `t` has its rows, and may put another in its place.
    pub(crate) fn setup(&self, rows: &str, layout: &str) -> String {
        format!(
            "BEGIN;
             CREATE TABLE t ({COLUMNS}); INSERT INTO t VALUES {rows}; {layout};
             CREATE TABLE zones AS SELECT * FROM (VALUES ('hall', 'ana'), ('mill', 'ana'), ('vault', 'ben')) v (name, reader);
             CREATE VIEW invoked WITH (security_invoker = true) AS SELECT id, zone, n, s, pin, pay FROM t;
             CREATE ROLE ana; GRANT SELECT ON invoked TO ana;
             GRANT SELECT (id, zone, n, s, pin, pay), INSERT, UPDATE, DELETE ON t TO ana;
             {}; COMMIT",
            self.rules
        )
    }
}

fn rules(dice: &mut Dice) -> String {
    let (rows, pin, pay) = (dice.pick(&ROW_RULES), dice.pick(&PIN_MASKS), dice.pick(&PAY_MASKS));
    format!(
        "{rows}; CREATE MASK pin ON t (pin) USING ({pin}); CREATE MASK pay ON t (pay) USING ({pay}) RUN AS admin; {}",
        dice.pick(&EXTRAS)
    )
}

/// What both databases have in common of a row.
struct Visible {
    start: String,
    last_of_pin: usize,
    hundreds_of_pay: usize,
}

/// Most seeds give rows on which little fails, so that a failure from a hidden row would stand out.
fn visible_rows(dice: &mut Dice) -> Vec<Visible> {
    let is_rough = dice.one_in(3);
    let row = |id| {
        let n = literal(dice.number().filter(|n| is_rough || *n != 0));
        let s = dice.pick(&["'1'", "'7'", "'12'", "NULL", if is_rough { "'n/a'" } else { "'3'" }]);
        let start = format!("{id}, '{}', {n}, {s}", dice.pick(&["hall", "mill"]));
        Visible { start, last_of_pin: 1 + dice.below(9), hundreds_of_pay: 1 + dice.below(3) }
    };
    (1..9).map(row).collect()
}

fn with_secrets(visible: &[Visible], hidden: usize, dice: &mut Dice) -> Vec<String> {
    let masked = |row: &Visible| {
        let (pin, pay) = (
            format!("SECRET-({}{}", dice.below(999), row.last_of_pin),
            row.hundreds_of_pay * 100 + dice.below(100),
        );
        format!("({}, '{pin}', {pay}, {}, 'ana')", row.start, dice.below(999))
    };
    let mut rows: Vec<_> = visible.iter().map(masked).collect();
    for _ in 0..hidden {
        let (n, pay) =
            (dice.pick(&["0", "1", "2147483647", "NULL"]), dice.pick(&["0", "4", "9223372036854775807"]));
        let (zone, tenant) = dice.pick(&[("vault", "ana"), ("vault", "ana"), ("hall", "SECRET-ben")]);
        let row = format!(
            "({}, '{zone}', {n}, 'SECRET-({}', 'TOP-SECRET', {pay}, 0, '{tenant}')",
            dice.below(12),
            dice.below(999)
        );
        rows.insert(dice.below(rows.len() + 1), row);
    }
    rows
}
