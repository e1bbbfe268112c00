//! Every stored type, there and back.

use chrono::{DateTime, NaiveDate, NaiveDateTime, Utc};

use super::{Ask, STAFF, Server};

/// Each with a value as PostgreSQL spells it. The Python clients know the same values by column name.
const TYPES: [(&str, &str, &str); 21] = [
    ("flag", "BOOLEAN", "t"),
    ("tiny", "TINYINT", "-128"),
    ("small", "SMALLINT", "-32768"),
    ("whole", "INTEGER", "-2147483648"),
    ("big", "BIGINT", "9223372036854775807"),
    ("whole_unsigned", "INTEGER UNSIGNED", "4294967295"),
    ("big_unsigned", "BIGINT UNSIGNED", "18446744073709551615"),
    ("single", "REAL", "1.5"),
    ("twice", "DOUBLE PRECISION", "0.1"),
    ("mask", "DECIMAL(20,0)", "18446744073709551615"),
    ("price", "DECIMAL(8,2)", "-0.05"),
    ("wide", "DECIMAL(60,20)", "1234567890123456789012345678901234567890.00000000000000000001"),
    ("note", "TEXT", "é\t\\\"😀"),
    ("code", "VARCHAR(5)", ""),
    ("bytes", "BYTEA", "\\x00ff"),
    ("day", "DATE", "1999-12-31"),
    ("clock", "TIME", "23:59:59.999999"),
    ("moment", "TIMESTAMP", "1969-12-31 23:59:59.5"),
    ("instant", "TIMESTAMPTZ", "2024-02-29 12:00:00+00"),
    ("span", "INTERVAL", "3 days 04:05:06"),
    ("list", "TEXT[]", "{a,NULL,\"b,c\"}"),
];

/// `samples` has a row of those values and one of NULLs, under a rule. `copies` is empty.
fn server() -> Server {
    let columns = TYPES.map(|(name, ty, _)| format!("{name} {ty}")).join(", ");
    let values = TYPES.map(|(_, ty, value)| format!("CAST('{value}' AS {ty})")).join(", ");
    Server::start(&format!(
        "{STAFF} CREATE TABLE samples ({columns}); CREATE TABLE copies ({columns}); GRANT ALL ON samples, copies TO ana;
         INSERT INTO samples VALUES ({values}); INSERT INTO samples DEFAULT VALUES; INSERT INTO samples (flag) VALUES (false);
         CREATE ROW FILTER not_false ON samples USING (flag IS NOT FALSE)"
    ))
}

#[tokio::test]
async fn tokio_postgres_gets_them_as_text_and_in_binary() {
    let server = server();
    let ana = server.connect("ana").await;
    let expected = [TYPES.map(|(.., value)| value).join(" "), ["NULL"; TYPES.len()].join(" ")];
    assert_eq!(ana.rows("SELECT * FROM samples").await, expected);

    let rows = ana.query("SELECT * FROM samples", &[]).await.unwrap();
    assert_eq!((rows[0].get("tiny"), rows[0].get("big"), rows[0].get("twice")), (-128_i16, i64::MAX, 0.1));
    assert_eq!(rows[0].get::<_, &[u8]>("bytes"), [0, 255]);
    assert_eq!(rows[0].get::<_, NaiveDate>("day").to_string(), "1999-12-31");
    assert_eq!(rows[0].get::<_, NaiveDateTime>("moment").to_string(), "1969-12-31 23:59:59.500");
    assert_eq!(rows[0].get::<_, DateTime<Utc>>("instant").to_string(), "2024-02-29 12:00:00 UTC");
    assert_eq!(rows[0].get::<_, Vec<Option<&str>>>("list"), [Some("a"), None, Some("b,c")]);
    assert_eq!(rows[1].get::<_, Option<i32>>("whole"), None);
}

#[test]
fn psycopg_sends_and_gets_them_as_text_in_binary_and_by_copy() {
    assert_eq!(server().python("ana", "with_psycopg.py"), "done\n");
}

#[test]
fn asyncpg_sends_and_gets_them() {
    assert_eq!(server().python("ana", "with_asyncpg.py"), "done\n");
}
