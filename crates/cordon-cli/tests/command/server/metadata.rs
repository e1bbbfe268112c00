//! What clients learn from `pg_catalog` and `information_schema`.

use super::{STAFF, Server};

/// `ana` may know of none of these words.
const HIDDEN: [&str; 5] = ["salary", "mergers", "boss", "by_pay", "current_user"];

fn server() -> Server {
    Server::start(&format!(
        "{STAFF} CREATE TABLE mergers (id INT); CREATE INDEX by_name ON staff (name); CREATE INDEX by_pay ON staff (salary);
         CREATE VIEW names AS SELECT name FROM staff; GRANT SELECT ON names TO clerks"
    ))
}

#[test]
fn psql_lists_what_the_role_may_know_of() {
    let server = server();
    let commands = ["\\dt", "\\d staff", "\\d+ notes", "\\du", "\\l", "\\dn", "\\dv", "\\di", "\\dp", "\\d"];
    let (ana, boss) = (server.psql("ana", &commands), server.psql("boss", &commands));
    for known in [
        "public | staff | table | admin",
        "phone   | text",
        "\"staff_pkey\" PRIMARY KEY",
        "by_name",
        "clerks",
        " main ",
    ] {
        assert!(ana.contains(known), "no {known} in\n{ana}");
    }
    for hidden in HIDDEN {
        assert!(!ana.contains(hidden) && boss.contains(hidden), "{hidden}\n{ana}\n{boss}");
    }
    assert!(server.client("ana", "psql", &["-c", "\\d mergers"]).err.contains("Did not find"));
}

#[test]
fn sqlalchemy_reflects_it() {
    assert_eq!(
        server().python("ana", "with_sqlalchemy.py"),
        "names(name TEXT) key [] indexes []
notes(id INTEGER, author TEXT, body TEXT) key ['id'] indexes []
staff(id INTEGER, name TEXT, manager TEXT, phone TEXT) key ['id'] indexes ['by_name']
has mergers: False
id,name,manager,phone
1,Ivo,ana,******42
3,Kit,ana,
"
    );
}

#[test]
fn jdbc_lists_it() {
    assert_eq!(
        server().java("ana", "Metadata.java"),
        "catalogs: main
schemas: information_schema pg_catalog public
tables: notes TABLE staff TABLE names VIEW
columns: id int4 name text manager text phone text
key: id
indexes: staff_pkey id by_name name
foreign keys:
privileges:
"
    );
}
