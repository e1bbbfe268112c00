//! Tables of a real PostgreSQL, which each test starts and stops.

use crate::Folder;
use crate::listener::silent_port;
use crate::real_postgres::Postgres;

const PASSWORD: &str = "PGPASSWORD=reader-secret";
const REMOTE: &str = r#"
    CREATE USER reader PASSWORD 'reader-secret'; CREATE SCHEMA hr; GRANT USAGE ON SCHEMA hr TO reader;
    CREATE TABLE hr.staff (id INT PRIMARY KEY, team TEXT, name TEXT, grade INT, phone TEXT);
    INSERT INTO hr.staff SELECT n, CASE WHEN n % 2 = 1 THEN 'red' ELSE 'vault' END, 'n' || n, n % 2, '555-' || n
        FROM generate_series(1, 30000) n;
    CREATE COLLATION folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TABLE hr."Odd ""Types""" (
        k INT, word TEXT COLLATE "und-x-icu", loose TEXT COLLATE folded, pad CHAR(4), real FLOAT8, sum NUMERIC(9, 2), day DATE,
        at TIMESTAMPTZ, token UUID, flag BOOL, raw BYTEA, span INTERVAL, list INT[], doc JSONB);
    INSERT INTO hr."Odd ""Types""" VALUES
        (1, 'a', 'a', 'x', 'NaN', 1.5, '2024-02-29', '2024-01-01 12:00+02', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', true, '\x00ff', '1 mon 2 days', '{1,2}', '{"a": 1}'),
        (2, 'B', 'A', 'x y', '-0', -2, '1999-12-31', '1969-12-31 23:59:59.5Z', NULL, false, '', '-3 hours', '{}', 'null'),
        (3, 'é''', 'b', NULL, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL),
        (4, NULL, NULL, '', 2.5, 0, '2024-03-01', NULL, NULL, NULL, NULL, NULL, NULL, NULL);
    GRANT SELECT ON ALL TABLES IN SCHEMA hr TO reader; ANALYZE"#;
const READER_OF_ITS_LINK: &str = "
    CREATE USER reader SUPERUSER PASSWORD 'reader-secret';
    CREATE VIEW link AS SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
const RULES: &str = "
    CREATE ROLE ana; GRANT SELECT ON staff TO ana; CREATE ROW FILTER red ON staff USING (team = 'red');
    CREATE MASK last ON staff (phone) USING (mask_show_last(phone, 1))";

/// With `main.db` beside it, in which `staff` is its table under [`RULES`].
fn start() -> (Postgres, Folder) {
    let (server, folder) = (Postgres::start(REMOTE), Folder::new());
    folder.sql(PASSWORD, "", &format!("{}; {RULES}", server.table("staff", "hr.staff"))).rows();
    (server, folder)
}

impl Postgres {
    fn table(&self, name: &str, remote: &str) -> String {
        let location = format!("postgresql://reader@127.0.0.1:{}/postgres", self.port);
        format!(
            "CREATE EXTERNAL TABLE {name} STORED AS POSTGRES LOCATION '{location}' OPTIONS ('table' '{remote}')"
        )
    }
}

#[test]
fn rules_hold_and_only_harmless_tests_reach_the_server() {
    let (server, folder) = start();
    let ana = |sql: &str| folder.sql(PASSWORD, "--as ana", sql);
    let heard = server.hears(|| {
        assert_eq!(ana("SELECT name, phone FROM staff WHERE id = 4321").rows(), ["n4321,*******1"]);
        assert_eq!(ana("SELECT name FROM staff WHERE id = 4322").rows(), [""; 0]);
    });
    assert!(
        heard.contains(r#""id" = $"#) && heard.contains(r#""team" = $"#) && !heard.contains("grade"),
        "{heard}"
    );
    let scans = "SELECT pg_sleep(1.1); SELECT idx_scan, seq_tup_read FROM pg_stat_user_tables WHERE relname = 'staff'";
    assert_eq!(server.run(scans).trim(), "2|0");

    let heard = server.hears(|| {
        assert_eq!(
            ana("SELECT count(*) FROM staff WHERE 100 / grade = 100 AND upper(name) LIKE 'N1%1'").rows(),
            ["1111"]
        );
        assert_eq!(ana("SELECT count(*) FROM staff WHERE phone = '555-1'").rows(), ["0"]);
    });
    assert!(
        ["100", "upper", "N1", "555"].iter().all(|text| heard.lines().all(|line| !line
            .split("] ")
            .last()
            .unwrap()
            .contains(text))),
        "{heard}"
    );
    assert_eq!(ana("SELECT count(*) FROM staff WHERE name = 'x''; DROP TABLE hr.staff; --'").rows(), ["0"]);
    assert_eq!(folder.sql(PASSWORD, "", "SELECT count(*), max(phone) FROM staff").rows(), ["30000,555-9999"]);
    ana("DELETE FROM staff").fails_with("ERROR");
    folder.sql(PASSWORD, "--as ana", &server.table("raw", "hr.staff")).fails_with("42501");
}

#[test]
fn a_predicate_means_the_same_whether_or_not_it_is_sent() {
    let (server, folder) = start();
    let sql = |sql: &str| folder.sql(PASSWORD, "", sql);
    sql(&format!("{}; CREATE TABLE copy AS SELECT * FROM odd", server.table("odd", r#"hr."Odd ""Types""""#)))
        .rows();
    assert_eq!(
        sql("SELECT * FROM odd WHERE k = 1").rows(),
        [
            r#"1,a,a,x,NaN,1.50,2024-02-29,2024-01-01 10:00:00+00,a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11,true,\x00ff,1 mon 2 days,"{1,2}","{""a"": 1}""#
        ]
    );
    let predicates = [
        "word < 'a'",
        "word >= 'a'",
        "word = 'é'''",
        "word <> 'b'",
        "loose = 'a'",
        "loose <> 'a'",
        "pad = 'x'",
        "pad = 'x '",
        "pad > 'x'",
        "real > 1",
        "real = 0",
        "real < 0",
        "sum = 1.5",
        "sum > 1.499",
        "k = 4294967297",
        "k IN (1, 3, NULL)",
        "k = 1 OR word = 'B'",
        "k = 1 OR length(word) = 2",
        "day < '2024-03-01'",
        "at < '1970-01-01 00:00:00Z'",
        "token = 'nonsense'",
        "token = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'",
        "flag",
        "NOT flag",
        "flag IS NULL",
        "raw IS NOT NULL",
        "span > INTERVAL '31 days'",
        "list = '{}'",
        "doc = 'null'",
    ];
    let counts = |table: &str| {
        let count = |predicate| {
            format!(
                "SELECT $${predicate}$$ AS test, sum(power(2, k)) AS rows FROM {table} WHERE {predicate};"
            )
        };
        sql(&predicates.map(count).concat()).rows().join("\n")
    };
    assert_eq!(counts("odd"), counts("copy"));
}

#[test]
fn the_password_comes_from_outside_and_shows_nowhere() {
    let (server, folder) = start();
    let count = "SELECT count(*) FROM staff";
    folder.sql("", "", count).fails_with("PGPASSWORD");
    let wrong = folder.sql("PGPASSWORD=wrong-secret", "", count);
    wrong.fails_with("password authentication failed");
    folder.write(".pgpass", format!("127.0.0.1:{}:*:reader:reader-secret\n", server.port));
    folder.sql("chmod 644 .pgpass;", "", count).fails_with("chmod 600");
    assert_eq!(folder.sql("chmod 600 .pgpass;", "--audit trail", count).rows(), ["30000"]);

    let plans = folder.sql(
        "",
        "--audit trail",
        "EXPLAIN ANALYZE SELECT * FROM staff WHERE id = 1; SHOW CREATE TABLE staff",
    );
    let mut said = format!("{wrong:?} {:?}", plans.rows());
    let with_password = server.table("other", "hr.staff");
    for sql in [
        with_password.replace("reader@", "reader:reader-secret@"),
        with_password.replace("('table'", "('password' 'reader-secret', 'table'"),
    ] {
        let refusal = folder.sql("", "--audit trail", &sql);
        refusal.fails_with("PGPASSWORD");
        said += &refusal.err;
    }
    said += &folder.ok("cat trail; cordon dump main.db");
    assert!(!said.contains("-secret"), "{said}");
}

#[test]
fn a_server_that_fails_gives_an_error_and_no_address_to_a_reader() {
    let (server, folder) = start();
    folder.sql(PASSWORD, "", &server.table("t", "hr.absent")).fails_with("does not exist");
    server
        .run("ALTER TABLE hr.staff ALTER grade TYPE TEXT; UPDATE hr.staff SET grade = 'SECRET' WHERE id = 2");
    assert_eq!(folder.sql(PASSWORD, "--as ana", "SELECT sum(grade) FROM staff").rows(), ["15000"]);
    folder.sql(PASSWORD, "", "SELECT sum(grade) FROM staff").fails_with("does not fit");

    server.stop();
    folder.sql(PASSWORD, "", "SELECT * FROM staff").fails_with(&format!("127.0.0.1:{}", server.port));
    let refusal = folder.sql(PASSWORD, "--as ana", "SELECT * FROM staff");
    refusal.fails_with("08001");
    assert!(!refusal.err.contains("127.0.0.1"), "{refusal:?}");
    let (_socket, silent) = silent_port();
    let table = server.table("t", "hr.staff").replace(&server.port.to_string(), &silent.to_string());
    folder.sql(PASSWORD, "", &table).fails_with("08001");
}

#[test]
fn tls_needs_a_certificate_that_is_trusted_and_has_the_name() {
    let (server, folder) = (Postgres::start(READER_OF_ITS_LINK), Folder::new());
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    folder.write("own.crt", own.cert.pem());
    folder.write("other.crt", other.cert.pem());
    let read = |host: &str, root: &str| {
        let table = server.table("link", "link").replace("127.0.0.1", host);
        let table = table.replace("/postgres'", &format!("/postgres?sslmode=require&sslrootcert={root}'"));
        folder.sql(PASSWORD, "", &format!("BEGIN; {table}; SELECT ssl FROM link"))
    };
    read("127.0.0.1", "own.crt").fails_with("does not support TLS");
    server.certify(&own.cert.pem(), &own.signing_key.serialize_pem());
    assert_eq!(read("127.0.0.1", "own.crt").rows(), ["true"]);
    read("127.0.0.1", "other.crt").fails_with("invalid peer certificate");
    read("localhost", "own.crt").fails_with("not valid for name");
}
