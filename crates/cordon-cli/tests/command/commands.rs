//! `demo`, `import`, `check`, `completions`, logins, and exit statuses.

use crate::Folder;

#[test]
fn the_demo_shows_each_role_and_what_it_suggests_works() {
    let folder = Folder::new();
    let shown = folder.ok("cordon demo");
    let (_, billing) = shown.split_once("\nbilling\n").unwrap();
    assert!(
        billing.contains("mask last_digits") && billing.contains("******42") && !billing.contains("fracture"),
        "{shown}"
    );
    let (_, study) = shown.split_once("Two parties").unwrap();
    assert!(
        study.contains("weekly") && !study.contains(" daily |") && !study.contains("example.org"),
        "{study}"
    );
    let (scoring, theft) = study.split_once("Two owners").unwrap().1.split_once("Someone copies").unwrap();
    assert!(scoring.contains("auc") && scoring.matches("refused").count() == 3, "{scoring}");
    assert!(
        theft.contains("Maternity: found")
            && theft.contains("| anaemia")
            && theft.matches("measles").count() == 1,
        "{theft}"
    );
    assert_eq!(folder.ok("ls"), "");

    let kept = folder.ok("cordon demo \"Ana's demo\"");
    let suggestions: Vec<_> =
        kept.lines().filter(|line| line.starts_with("  cordon ")).map(|line| folder.ok(line)).collect();
    assert_eq!(suggestions.last().unwrap(), "No problems found.\n");
    assert!(folder.fails("cordon demo \"Ana's demo\"").contains("already exists"));
    assert!(folder.fails("touch file; cordon demo file").contains("cannot write in file"));
}

#[test]
fn an_import_that_fails_leaves_no_database_behind() {
    let folder = Folder::new();
    folder.write("bad.csv", "a,b\n1,2\n3,4,5\n");
    assert!(folder.fails("cordon import a.db t bad.csv").contains("line 3"));
    assert!(folder.fails("cordon import a.db t absent.csv").starts_with("ERROR 58P01"));
    assert_eq!(folder.ok("ls"), "bad.csv\n");

    assert_eq!(folder.feed("cordon import a.db t - --text a", "a,b\n1,2\n").out, "Imported 1 row into t.\n");
    folder.fails("cordon import a.db t bad.csv");
    assert_eq!(
        folder.ok("cordon sql a.db --format json -c 'SELECT * FROM t'"),
        "[\n{\"a\":\"1\",\"b\":2}\n]\n"
    );
}

#[test]
fn check_fails_on_an_error_and_not_on_a_warning() {
    let folder = Folder::new();
    assert!(folder.fails("cordon check a.db").starts_with("ERROR 3D000"));
    folder.ok("cordon sql a.db -c 'CREATE TABLE t (a INT); CREATE MASK one ON t (a) USING (1)'");
    assert!(folder.ok("cordon check a.db").ends_with("1 warning\n"));
    folder.ok("cordon sql a.db -c 'CREATE MASK two ON t (a) USING (2)'");
    let output = folder.run("cordon check a.db --format csv");
    assert!(
        output.status == 1 && output.out.contains("error,t,for public: mask one and mask two"),
        "{output:?}"
    );
}

#[test]
fn a_protected_admin_must_log_in_and_as_is_no_way_round() {
    let folder = Folder::new();
    folder
        .ok("cordon sql a.db -c \"CREATE USER ana PASSWORD 'teapots'; ALTER ROLE admin PASSWORD 'kettles'\"");
    for flags in ["", "--as ana", "--user ana", "--user nobody"] {
        assert!(
            folder
                .fails(&format!("CORDON_PASSWORD=wrong cordon sql a.db {flags} -c 'SELECT 1'"))
                .starts_with("ERROR 28P01")
        );
    }
    assert!(folder.fails("cordon sql a.db -c 'SELECT 1'").contains("CORDON_PASSWORD"));

    let ana = "CORDON_PASSWORD=teapots cordon sql a.db --user ana";
    assert!(folder.fails(&format!("{ana} --as admin -c 'SELECT 1'")).starts_with("ERROR 42501"));
    // Like a copy of the file, a dump is for whoever holds that.
    assert_eq!(folder.ok("cordon sql a.db -c .dump"), folder.ok("cordon dump a.db"));
    assert!(folder.fails("cordon sql a.db -c .dump -c 'SELECT 1'").starts_with("ERROR 28P01"));
}

#[test]
fn verify_notices_an_audit_line_that_was_edited_or_removed() {
    let folder = Folder::new();
    folder.ok("cordon sql a.db --audit trail -c 'CREATE TABLE t (a INT); INSERT INTO t VALUES (1)'");
    folder.ok("cordon sql a.db --audit trail -c 'SELECT * FROM t' && cp trail whole");
    assert!(folder.ok("cordon verify --audit trail").starts_with("The chain is whole: 6 lines."));
    for (edit, cause) in [
        ("3s/admin/guest/", "line 3 was changed"),
        ("3,4d", "line 3 does not follow"),
        ("5,6d", "ends at line 4"),
    ] {
        let error = folder.fails(&format!("sed '{edit}' whole > trail; cordon verify --audit trail"));
        assert!(error.starts_with("ERROR XX001") && error.contains(cause), "{error}");
    }
}

#[test]
fn wrong_usage_is_status_two() {
    let folder = Folder::new();
    for line in [
        "cordon",
        "cordon sql",
        "cordon sql a.db --format xml",
        "cordon sql a.db --max-memory lots",
        "cordon completions dos",
    ] {
        assert_eq!(folder.run(line).status, 2, "{line}");
    }
    assert!(folder.ok("cordon completions bash").contains("--key-file"));
}

#[test]
fn a_limit_has_a_flag() {
    let folder = Folder::new();
    let query = "cordon sql a.db -c \"SELECT length(repeat('x', 2000))\"";
    folder.ok(&format!("{query} --max-value-size 2KiB"));
    assert!(folder.fails(&format!("{query} --max-value-size 1KiB")).starts_with("ERROR 54000"));
    let endless =
        "cordon sql a.db --timeout 200ms -c 'SELECT count(*) FROM generate_series(1, 1000000000000)'";
    assert!(folder.fails(endless).starts_with("ERROR 57014"));
}
