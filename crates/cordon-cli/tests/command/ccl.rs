//! `cordon ccl`.

use crate::Folder;

const GRANTS: &str = "cordon sql a.db --format csv -c 'SHOW ACCESS ON tb' | grep -v '^admin'";

fn database() -> Folder {
    let folder = Folder::new();
    let setup = r#"CREATE ROLE alice; CREATE ROLE bob; CREATE ROLE "Carol";
        CREATE TABLE tb (id INT, rank INT, "Odd ""name" TEXT); ALTER TABLE tb OWNER TO bob"#;
    assert_eq!(folder.feed("cordon sql a.db", setup).status, 0);
    folder
}

fn list(entries: &[[&str; 4]]) -> String {
    let entries = entries.iter().map(|[table, column, party, constraint]| {
        format!(r#"{{"col": {{"table_name": {table:?}, "column_name": {column:?}}}, "party_code": {party:?}, "constraint": {constraint:?}}}"#)
    });
    format!(
        r#"{{"project_id": "demo", "column_control_list": [{}]}}"#,
        entries.collect::<Vec<_>>().join(",\r\n")
    )
}

#[test]
fn an_owner_loads_a_list_whose_names_are_exact_or_fold() {
    let folder = database();
    let list = list(&[
        ["TB", "ID", "alice", "PLAINTEXT_AFTER_JOIN"],
        ["public.tb", "rank", "ALICE", "PLAINTEXT_AFTER_COMPARE"],
        ["tb", "rank", "alice", "REVEAL_RANK"],
        ["tb", "Odd \"name", "Carol", "plaintext"],
        ["tb", "id", "bob", "PLAINTEXT"],
    ]);
    folder.write(
        "ccl.json",
        [0xfeff].into_iter().chain(list.encode_utf16()).flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    assert!(folder.fails("cordon ccl a.db ccl.json --as alice").starts_with("ERROR 42501"));
    assert_eq!(folder.ok("cordon ccl a.db ccl.json --as bob"), "Granted 5 constraints.\n");
    let access = folder.ok(GRANTS);
    assert!(
        access.contains("alice,SELECT,PLAINTEXT_AFTER_JOIN,REVEAL_RANK or PLAINTEXT_AFTER_COMPARE,UNKNOWN,"),
        "{access}"
    );
    assert!(access.contains("Carol,SELECT,UNKNOWN,UNKNOWN,PLAINTEXT,"), "{access}");
}

#[test]
fn a_list_with_a_fault_grants_nothing() {
    let folder = database();
    let (before, sound) = (folder.ok(GRANTS), ["tb", "id", "alice", "PLAINTEXT"]);
    for (list, cause) in [
        (list(&[sound, ["tb", "rank", "bob", "PLAIN"]]), "entry 2: there is no constraint PLAIN"),
        (list(&[sound, ["tb", "rnak", "zed", "PLAINTEXT"]]), "zed"),
        (list(&[sound, ["tb", "id) ON tb TO bob; --", "bob", "PLAINTEXT"]]), "does not exist"),
        (list(&[sound, ["tc", "id", "bob", "PLAINTEXT"]]), "tc does not exist"),
        (list(&[sound]).replace("party_code", "party"), "missing field `party_code` at line 1"),
        ("{}".into(), "column_control_list"),
    ] {
        let output = folder.feed("cordon ccl a.db -", list);
        assert!(output.status == 1 && output.err.contains(cause), "{output:?}");
        assert_eq!(folder.ok(GRANTS), before);
    }
    assert!(folder.fails("cordon ccl a.db absent.json").contains("cannot load absent.json"));
}
