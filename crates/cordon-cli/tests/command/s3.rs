//! Files in a bucket of moto, which each test starts and stops. Cordon is given no other address or key.

use crate::listener::{Listener, silent_port};
use crate::{Folder, python};

pub(crate) const KEYS: &str = "AWS_ACCESS_KEY_ID=id-secret AWS_SECRET_ACCESS_KEY=key-secret";

/// Serves the folder `lake` as a bucket, and logs the path of each request.
pub(crate) fn serve_lake(folder: &Folder) -> Listener {
    let script = std::fs::canonicalize("tests/command/lake.py").unwrap();
    Listener::start(folder.command(&python()).arg("-B").arg(script))
}

pub(crate) fn table(name: &str, format: &str, key: &str, port: u16) -> String {
    format!(
        "CREATE EXTERNAL TABLE {name} STORED AS {format} LOCATION 's3://lake/{key}' OPTIONS (endpoint 'http://127.0.0.1:{port}');"
    )
}

fn lake() -> (Folder, Listener) {
    let folder = Folder::new();
    for (region, year, id) in [("eu", 2023, 1), ("eu", 2024, 2), ("us", 2024, 3), ("far%20east", 2024, 4)] {
        let place = format!("region={region}/year={year}");
        folder.write(&format!("lake/sales/{place}/_SUCCESS"), "");
        folder.write(&format!("lake/text/{place}/part.csv"), format!("id,card\n{id},4000-{id}\n"));
        let copy =
            format!("COPY (SELECT {id} AS id, '4000-{id}' AS card) TO 'lake/sales/{place}/part.parquet'");
        folder.sql("", "", &copy).rows();
    }
    let server = serve_lake(&folder);
    (folder, server)
}

#[test]
fn a_rule_on_a_partition_column_keeps_other_files_from_being_read() {
    let (folder, mut server) = lake();
    let sql = |flags, sql: &str| folder.sql(KEYS, flags, sql);
    sql("", "CREATE ROLE ana; CREATE TABLE duty AS SELECT 'ana' AS who").rows();
    for (name, format) in [("sales", "PARQUET"), ("text", "CSV")] {
        let rules = format!(
            "GRANT SELECT ON {name} TO ana; CREATE ROW FILTER eu ON {name} USING (region = 'eu' OR upper(region) = current_user);
             CREATE MASK m ON {name} (card) USING (mask_show_last(card, 1))"
        );
        sql("", &(table(name, format, &format!("{name}/"), server.port) + &rules)).rows();
        assert_eq!(
            sql("", &format!("SELECT id, region, year + 1 FROM {name} WHERE id > 2 ORDER BY 1")).rows(),
            ["3,us,2025", "4,far east,2025"]
        );
    }
    sql("", &table("mark", "CSV", "mark", server.port)).fails_with("does not exist");
    for name in ["sales", "text"] {
        assert_eq!(
            sql("--as ana", &format!("SELECT card FROM {name} ORDER BY id")).rows(),
            ["*****1", "*****2"]
        );
    }
    server.kill();
    let (_, log) = server.wait();
    let (by_admin, by_ana) = log.split_once("/lake/mark").unwrap();
    assert!(by_admin.contains("region=us") && by_ana.contains("region=eu"), "{log}");
    assert!(!by_ana.contains("region=us") && !by_ana.contains("east"), "{by_ana}");
}

#[test]
fn a_location_is_a_file_a_folder_or_a_pattern_here_as_in_a_bucket() {
    let (folder, server) = lake();
    for (key, ids) in [
        ("sales", "10"),
        ("sales/region=eu/year=2024/part.parquet", "2"),
        ("sales/region=e?/*/*.parquet", "3"),
        ("sales/*/year=2024", "9"),
        ("**/part.parquet", "10"),
    ] {
        let local = format!("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 'lake/{key}';");
        for create in [table("t", "PARQUET", key, server.port), local] {
            assert_eq!(
                folder.sql(KEYS, "", &format!("{create} SELECT sum(id) FROM t; DROP TABLE t")).rows(),
                [ids],
                "{create}"
            );
        }
    }
}

#[test]
fn a_bucket_that_fails_gives_an_error_without_its_keys() {
    let (folder, mut server) = lake();
    let (create, port) = (table("t", "PARQUET", "sales/", server.port), server.port);
    folder.sql("", "", &create).fails_with("no credentials");
    folder.sql(KEYS, "", &create.replace("//lake", "//absent")).fails_with("NoSuchBucket");
    let with_key = folder.sql(
        KEYS,
        "--audit trail",
        &create.replace("(endpoint", "('aws.secret_access_key' 'key-secret', endpoint"),
    );
    with_key.fails_with("AWS_SECRET_ACCESS_KEY");
    let plans = folder.sql(
        KEYS,
        "--audit trail",
        &format!("{create} EXPLAIN ANALYZE SELECT * FROM t; SHOW CREATE TABLE t"),
    );
    server.kill();
    let gone = folder.sql(KEYS, "--audit trail", "SELECT * FROM t");
    gone.fails_with("08001");
    let (_socket, silent) = silent_port();
    folder
        .sql(KEYS, "", &create.replace(" t ", " u ").replace(&port.to_string(), &silent.to_string()))
        .fails_with("08001");
    let said =
        format!("{with_key:?} {:?} {gone:?} {}", plans.rows(), folder.ok("cat trail; cordon dump main.db"));
    assert!(!said.contains("-secret"), "{said}");
}
