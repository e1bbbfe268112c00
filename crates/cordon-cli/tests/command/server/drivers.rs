//! The clients that are other programs.

use super::{STAFF, Server};

#[test]
fn psql_shows_a_role_its_rows_and_points_at_its_mistakes() {
    let server = Server::start(STAFF);
    let shown = server.psql("ben", &["\\pset format csv", "SELECT * FROM staff; SELECT current_user"]);
    assert_eq!(
        shown,
        "Output format is csv.\nid,name,manager,phone\n2,Jun,ben,******77\ncurrent_user\nben\n"
    );
    let error = server.client("ben", "psql", &["-c", "SELECT 'é';\nSELECT salary FROM staff"]).err;
    assert!(error.contains("LINE 2: SELECT salary FROM staff\n               ^"), "{error}");
}

#[test]
fn psql_copies_both_ways_under_the_rules() {
    let server = Server::start(STAFF);
    server.folder.write("own.csv", "id,body\n1,\"two\nlines\"\n2,\n");
    server.folder.write("forged.txt", "3\tana\tmine\n4\tben\tforged\n");
    assert_eq!(server.psql("ana", &["\\copy notes (id, body) FROM own.csv CSV HEADER"]), "COPY 2\n");
    let refused = server.client("ana", "psql", &["-c", "\\copy notes FROM forged.txt"]);
    assert!(refused.status == 1 && refused.err.contains("does not pass"), "{refused:?}");

    let copied = server.psql("ana", &["\\copy notes TO STDOUT", "\\copy staff TO STDOUT CSV"]);
    assert_eq!(copied, "1\tana\ttwo\\nlines\n2\tana\t\\N\n1,Ivo,ana,******42\n3,Kit,ana,\n");
    assert_eq!(server.psql("ben", &["\\copy notes TO STDOUT"]), "");
    assert!(
        server.client("ana", "psql", &["-c", "COPY notes TO 'out.txt'"]).err.contains("only a superuser")
    );
}

#[test]
fn pgbench_runs_a_prepared_script_and_loses_no_update() {
    let server = Server::start(&format!(
        "{STAFF} CREATE TABLE tally (id INT PRIMARY KEY, owner TEXT, n INT); GRANT ALL ON tally TO clerks;
        INSERT INTO tally VALUES (1, 'ana', 0), (2, 'ana', 0), (3, 'ben', 0);
        CREATE ROW FILTER own ON tally USING (owner = current_user)"
    ));
    server.folder.write(
        "script.sql",
        "\\set id random(1, 2)
        BEGIN;
        UPDATE tally SET n = n + 1 WHERE id IN (:id, 3);
        SELECT 1 / CASE count(*) WHEN 2 THEN 1 ELSE 0 END FROM staff WHERE id > :id - 2;
        END;",
    );
    let output =
        server.client("ana", "pgbench", &["-n", "-M", "prepared", "-c", "4", "-t", "10", "-f", "script.sql"]);
    assert!(output.status == 0 && output.out.contains("processed: 40/40"), "{output:?}");
    assert_eq!(
        server.admin("SELECT owner, sum(n) AS n FROM tally GROUP BY 1 ORDER BY 1"),
        "owner,n\nana,40\nben,0\n"
    );
}

#[test]
fn pandas_reads_a_frame() {
    assert_eq!(
        Server::start(STAFF).python("ana", "with_pandas.py"),
        "id,name,manager,phone\n1,Ivo,ana,******42\n"
    );
}

#[test]
fn jdbc_queries_writes_and_pages() {
    assert_eq!(Server::start(STAFF).java("ana", "Queries.java"), "done\n");
}
