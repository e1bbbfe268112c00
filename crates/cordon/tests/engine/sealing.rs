//! Sealed tables and encrypted files, for roles that have only their own keys.
//!
//! The tests of `cordon-store` show the same with the engine out of the way, and what a forger achieves.

use std::sync::{Arc, Mutex};

use cordon::keys::{KeyError, KeyFile, KeyProvider, PublicKey, Root, Zeroizing};
use cordon::{Credential, Database, FileKey, Options, SealedRow};

use crate::support::{Ask, Scratch, lines};

const IDS: &str = "SELECT id FROM t ORDER BY id";

/// `t` is sealed, and `ana` has a key and nothing else.
async fn sealed() -> Scratch {
    let scratch = Scratch::unlocked().await;
    let setup = "CREATE ROLE ana; CREATE ROLE team; GRANT team TO ana;
                 CREATE TABLE t (id INT PRIMARY KEY, note TEXT); INSERT INTO t VALUES (1, 'canary'), (2, 'b'), (3, 'c');
                 ALTER TABLE t ENABLE ENCRYPTION, ENABLE ROW LEVEL SECURITY";
    scratch.run(setup).await;
    scratch.give_key("ana").await;
    scratch
}

fn open(scratch: &Scratch, key: &str) -> cordon::Result<Database> {
    let mut options = Options::default();
    (options.file_key, options.lock_timeout) = (FileKey::new(key), std::time::Duration::from_millis(50));
    Database::open_with(scratch.path("test.db"), options)
}

#[tokio::test]
async fn a_role_that_any_rule_limits_reads_only_through_an_unlocked_database() {
    for limit in [
        "CREATE ROW FILTER f ON t TO team USING (id > 0)",
        "CREATE POLICY p ON t USING (id > 0)",
        "CREATE MASK m ON t (note) TO team USING (NULL)",
        "REVOKE SELECT ON t FROM ana; GRANT SELECT (id) ON t TO ana",
        "GRANT SELECT PLAINTEXT (id) ON t TO team",
        "ALTER TABLE t ADD COLUMN exa_row_tenant TEXT DEFAULT 'ana'",
        r#"CREATE USAGE POLICY ON t AS '{"rules": [{"rule_id": "r", "grantee_party_ids": ["ana"], "op_constraints": [{"op_name": "*"}]}]}'"#,
    ] {
        let scratch = sealed().await;
        scratch.run("GRANT SELECT ON t TO ana").await;
        let mut alone = scratch.alone("ana").await;
        assert_eq!(alone.rows(IDS).await, ["1", "2", "3"]);
        scratch.run(limit).await;
        let refusal = alone.error(IDS).await;
        assert!(
            refusal.state().code() == "42501" && refusal.hint().unwrap().contains("unlocked"),
            "{limit}: {refusal:?}"
        );
        assert_eq!(scratch.login("ana").await.rows(IDS).await, ["1", "2", "3"], "{limit}");
    }
}

#[tokio::test]
async fn row_grants_alone_read_and_write_with_the_roles_own_key() {
    let scratch = sealed().await;
    scratch.run("GRANT SELECT ON t TO team WHERE id = 2; GRANT ALL ON t TO ana WHERE id = 3").await;
    let mut ana = scratch.alone("ana").await;
    assert_eq!(ana.rows(IDS).await, ["2", "3"]);
    assert_eq!(ana.rows("SELECT a.note FROM t a JOIN t b USING (id) WHERE id IN (1, 2)").await, ["b"]);
    assert_eq!(ana.rows("UPDATE t SET note = 'new' RETURNING id, note").await, ["3 new"]);
    assert_eq!(ana.rows("DELETE FROM t RETURNING id").await, ["3"]);
    scratch.run("REVOKE team FROM ana").await;
    assert!(ana.rows(IDS).await.is_empty());
    assert_eq!(scratch.alone("admin").await.rows(IDS).await, ["1", "2"]);
    assert!(scratch.database.verify(None).unwrap().faults.is_empty());
}

#[tokio::test]
async fn a_partial_writer_and_an_owner_need_a_superusers_key() {
    let scratch = sealed().await;
    let (mut alone, mut served) = (scratch.alone("ana").await, scratch.login("ana").await);
    scratch.run("GRANT SELECT, INSERT ON t TO ana").await;
    assert_eq!(alone.state("INSERT INTO t VALUES (4, 'd')").await, "42501");
    served.run("INSERT INTO t VALUES (4, 'd')").await;

    scratch.run("ALTER TABLE t OWNER TO ana").await;
    alone.run("INSERT INTO t VALUES (5, 'e')").await;
    for change in
        ["GRANT SELECT ON t TO team", "ALTER TABLE t ADD COLUMN more INT", "ALTER TABLE t DISABLE ENCRYPTION"]
    {
        assert!(alone.error(change).await.message().contains("superuser"), "{change}");
        served.run(change).await;
    }
    assert_eq!(alone.unlock().await.unwrap_err().state().code(), "42501");
    assert_eq!(scratch.sqlite().query_row("SELECT count(*) FROM t", [], |row| row.get(0)), Ok(5));
}

#[tokio::test]
async fn row_grants_are_sealed_as_soon_as_a_superuser_has_a_password() {
    let scratch = Scratch::new(
        "CREATE USER ana PASSWORD 'a'; CREATE TABLE t (id) AS VALUES ('canary'), ('granted');
         ALTER TABLE t ENABLE ROW LEVEL SECURITY",
    )
    .await;
    let mut admin = scratch.session("admin").await;
    assert_eq!(admin.state("ALTER TABLE t ENABLE ENCRYPTION").await, "55000");
    for (sql, notice) in [
        ("GRANT SELECT ON t TO ana WHERE rowid = 2", "not encrypted"),
        ("ALTER ROLE admin PASSWORD 'b'", "t is now sealed"),
    ] {
        assert!(admin.execute(sql, &[]).await.unwrap().notices().concat().contains(notice));
    }
    assert!(!scratch.dump().contains("canary"));
    // Two first logins at once: one of them binds the password to the root under the other.
    let login = || scratch.database.login("ana", Credential::Password("a"));
    let (mut ana, _) = tokio::try_join!(login(), login()).unwrap();
    assert_eq!(ana.rows(IDS).await, ["granted"]);
    assert!(!scratch.dump().contains("cordon-locked-1"));
    assert_eq!(scratch.session("ana").await.state(IDS).await, "42501");

    admin.run("ALTER ROLE ana PASSWORD 'reset'").await;
    assert_eq!(ana.state(IDS).await, "42501");
    let mut ana = scratch.database.login("ana", Credential::Password("reset")).await.unwrap();
    ana.run("ALTER ROLE ana PASSWORD 'her own'").await;
    assert_eq!(ana.rows(IDS).await, ["granted"]);
}

#[tokio::test]
async fn a_grant_does_not_pass_to_another_row_with_the_same_rowid() {
    for (change, left) in [
        ("UPDATE t SET note = 'b', id = id", "b"),
        ("INSERT INTO t VALUES (2, 'new') ON CONFLICT DO NOTHING", "b"),
        ("DELETE FROM t WHERE id = 2; INSERT INTO t VALUES (2, 'new')", ""),
        ("TRUNCATE t; INSERT INTO t VALUES (2, 'new') ON CONFLICT DO NOTHING", ""),
        ("UPDATE t SET id = id - 1", ""),
    ] {
        for is_sealed in [false, true] {
            let scratch = Scratch::from_sqlite(
                "CREATE TABLE t (id INTEGER PRIMARY KEY, note TEXT); INSERT INTO t VALUES (2, 'b'), (3, 'c')",
            );
            if is_sealed {
                scratch.give_key("admin").await;
                scratch.login("admin").await.unlock().await.unwrap();
            }
            scratch.run("CREATE ROLE ana; ALTER TABLE t ENABLE ROW LEVEL SECURITY; GRANT SELECT ON t TO ana WHERE id = 2").await;
            scratch.run(change).await;
            let seen = scratch
                .session("ana")
                .await
                .try_rows("SELECT note FROM t")
                .await
                .map_err(|error| error.state().code());
            assert_eq!(seen, if left.is_empty() { Err("42501") } else { Ok(vec![left.into()]) }, "{change}");
        }
    }
}

#[tokio::test]
async fn what_another_program_left_in_unused_space_is_told_of_and_goes_with_a_rekey() {
    let scratch = Scratch::from_sqlite(
        "PRAGMA secure_delete = OFF; CREATE TABLE t (id INTEGER PRIMARY KEY, note TEXT); CREATE INDEX notes ON t (note);
         WITH s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 600) INSERT INTO t SELECT n, 'canary' || hex(randomblob(20)) FROM s;
         DELETE FROM t WHERE id % 3 = 0; ANALYZE",
    );
    scratch.give_key("admin").await;
    let mut admin = scratch.login("admin").await;
    let notices = admin.execute("ALTER TABLE t ENABLE ENCRYPTION", &[]).await.unwrap().notices().concat();
    assert!(notices.contains("PRAGMA rekey") && notices.contains("column id is the rowid"), "{notices}");
    assert_eq!(admin.rows("PRAGMA rekey = ''").await.len() + admin.rows(IDS).await.len(), 400);
    admin.close().await;
    assert!(!String::from_utf8_lossy(&std::fs::read(scratch.path("test.db")).unwrap()).contains("canary"));
}

#[tokio::test]
async fn a_reader_that_delays_the_erasure_is_told_of() {
    let scratch = sealed().await;
    let mut admin = scratch.session("admin").await;
    assert!(admin.execute("DELETE FROM t WHERE id = 1", &[]).await.unwrap().notices().is_empty());
    let reader = scratch.sqlite();
    reader.execute_batch("BEGIN; SELECT count(*) FROM cordon_catalog").unwrap();
    assert!(admin.execute("DELETE FROM t", &[]).await.unwrap().notices().concat().contains("a reader"));
}

#[tokio::test]
async fn checksums_catch_another_programs_edit() {
    let scratch =
        Scratch::new("CREATE TABLE t (id) AS VALUES (1), (2); ALTER TABLE t ENABLE CHECKSUMS").await;
    let mut admin = scratch.session("admin").await;
    admin
        .run("INSERT INTO t VALUES (3); UPDATE t SET id = 4 WHERE id = 1; ALTER TABLE t ADD COLUMN more INT")
        .await;
    assert_eq!(admin.rows("SELECT * FROM t").await, ["4 NULL", "2 NULL", "3 NULL"]);
    scratch.sqlite().execute("UPDATE t SET id = 9 WHERE id = 2", []).unwrap();
    assert_eq!(admin.state(IDS).await, "XX001");
    assert_eq!(
        scratch.database.verify(None).unwrap().faults,
        ["table t, rowid 2: the row does not match its checksum"]
    );
}

/// Stands in for a key manager, which keeps the roots too.
struct Manager(KeyFile, Mutex<Vec<Root>>);

impl KeyProvider for Manager {
    fn public_key(&self) -> Result<PublicKey, KeyError> {
        self.0.public_key()
    }

    fn agree(&self, point: &[u8; 32]) -> Result<Zeroizing<[u8; 32]>, KeyError> {
        self.0.agree(point)
    }

    fn sign(&self, message: &[u8]) -> Result<[u8; 64], KeyError> {
        self.0.sign(message)
    }

    fn known_roots(&self) -> Result<Vec<Root>, KeyError> {
        Ok(self.1.lock().unwrap().clone())
    }

    fn remember_root(&self, root: Root) -> Result<(), KeyError> {
        self.1.lock().unwrap().push(root);
        Ok(())
    }
}

#[tokio::test]
async fn a_key_manager_logs_in_opens_a_row_and_refuses_another_root() {
    let (scratch, forged) = (sealed().await, sealed().await);
    scratch.run("GRANT SELECT ON t TO ana WHERE id = 2").await;
    let key: Arc<dyn KeyProvider> =
        Arc::new(Manager(KeyFile::open(&scratch.path("ana.key")).unwrap(), Mutex::default()));
    let database = open(&scratch, "").unwrap();
    assert_eq!(database.login("ana", Credential::Key(&key)).await.unwrap().rows(IDS).await, ["2"]);
    assert_eq!(database.login("admin", Credential::Key(&key)).await.unwrap_err().state().code(), "28P01");

    let opened =
        |row_id| SealedRow::verify(&database.export_row("t", row_id)?)?.open("", Credential::Key(&key));
    assert_eq!(lines(&opened(2).unwrap()), ["2 b"]);
    assert_eq!(opened(1).unwrap_err().state().code(), "42501");

    forged.run(&format!("ALTER ROLE ana KEY '{}'", key.public_key().unwrap())).await;
    assert_eq!(
        forged.database.login("ana", Credential::Key(&key)).await.unwrap_err().state().code(),
        "XX001"
    );
}

#[tokio::test]
async fn the_pragmas_encrypt_rekey_and_decrypt_and_stay_out_of_the_trail() {
    let trail = tempfile::tempdir().unwrap();
    let setup = "PRAGMA key = FirstKey; CREATE ROLE ana; CREATE TABLE t (id) AS VALUES (1)";
    let scratch =
        Scratch::with_options(setup, |options| options.audit_file = Some(trail.path().join("trail"))).await;
    let opens = |key| open(&scratch, key).map(drop).map_err(|error| error.state().code());
    assert_eq!(["FirstKey", "firstkey", ""].map(opens), [Ok(()), Err("28P01"), Err("28P01")]);

    let mut ana = scratch.session("ana").await;
    assert_eq!(ana.state("PRAGMA rekey = ''").await, "42501");
    assert_eq!(ana.state("PRAGMA textkey = 'wrong'").await, "28P01");
    let mut admin = open(&scratch, "FirstKey").unwrap().session("admin").await.unwrap();
    assert_eq!(admin.state("PRAGMA rekey = 'second'").await, "55P03");
    assert_eq!(admin.rows(IDS).await, ["1"]);
    admin.close().await;
    ana.close().await;

    let raw = format!("x'{}'", "ab".repeat(32));
    for (pragma, key) in
        [("hexrekey = '6869'", "hi"), (&format!("main.rekey(\"{raw}\")"), &raw), ("textrekey = ''", "")]
    {
        scratch.run(&format!("PRAGMA {pragma}; INSERT INTO t VALUES (2)")).await;
        assert_eq!([key, "FirstKey"].map(opens), [Ok(()), Err("28P01")]);
    }
    let mut admin = scratch.session("admin").await;
    assert_eq!(admin.rows(IDS).await, ["1", "2", "2", "2"]);
    for (sql, state) in [
        ("key = 'FirstKey'", "28P01"),
        ("hexkey = 'FirstKey'", "22023"),
        ("key FirstKey", "42601"),
        ("FirstKey", "0A000"),
    ] {
        let error = admin.error(&format!("PRAGMA {sql}")).await;
        assert!(error.state().code() == state && !format!("{error:?}").contains("FirstKey"), "{error:?}");
    }
    let trail = std::fs::read_to_string(trail.path().join("trail")).unwrap();
    assert!(
        trail.contains("PRAGMA key = ?") && !trail.contains("FirstKey") && !trail.contains(&"ab".repeat(8)),
        "{trail}"
    );
}

#[tokio::test]
async fn damage_behind_a_rule_is_reported_without_its_place() {
    let scratch = Scratch::new(
        "CREATE TABLE t (a) AS VALUES (1), (2); ALTER TABLE t ENABLE CHECKSUMS;
         CREATE ROLE ana; GRANT SELECT ON t TO ana; CREATE ROW FILTER f ON t USING (a % 2 = 1)",
    )
    .await;
    scratch.sqlite().execute_batch("UPDATE t SET a = 4 WHERE a = 2").unwrap();
    let error = scratch.session("ana").await.error("SELECT * FROM t").await;
    assert_eq!(error.to_string(), "ERROR XX001: the data behind t cannot be read");
}
