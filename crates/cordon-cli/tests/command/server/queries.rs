//! Queries and writes through tokio-postgres, in both protocols.

use super::harness::state;
use super::{Ask, STAFF, Server};

#[tokio::test]
async fn each_role_gets_its_own_rows_and_columns() {
    let server = Server::start(STAFF);
    let (ana, ben) = (server.connect("ana").await, server.connect("ben").await);
    assert_eq!(ana.rows("SELECT * FROM staff ORDER BY id").await, ["1 Ivo ana ******42", "3 Kit ana NULL"]);
    assert_eq!(ana.state("SELECT salary FROM staff").await, "42703");

    let rows = ben.query("SELECT * FROM staff WHERE id < $1", &[&9]).await.unwrap();
    let names: Vec<_> = rows[0].columns().iter().map(|column| column.name()).collect();
    assert_eq!(names, ["id", "name", "manager", "phone"]);
    assert_eq!((rows.len(), rows[0].get(0), rows[0].get(3)), (1, 2, "******77"));
    assert_eq!(state(ben.prepare("SELECT salary FROM staff").await), "42703");
    assert_eq!(server.connect("boss").await.rows("SELECT sum(salary) FROM staff").await, ["186000"]);
}
