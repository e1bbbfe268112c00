//! A lookup that is repeated runs from a kept plan, which must never outlive what it was planned under.

use std::pin::pin;
use std::task::Poll;

use cordon::{Parameter, Result, Session};

use crate::support::{Ask, Scratch, lines};

const SETUP: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, tenant TEXT, pin TEXT); CREATE INDEX ON t (tenant);
    INSERT INTO t SELECT n, CASE WHEN n % 2 = 1 THEN 'odd' ELSE 'even' END, 'pin' || n FROM generate_series(1, 400) n;
    CREATE ROLE clerks; CREATE ROLE ana; CREATE ROLE ben; GRANT clerks, ben TO ana; GRANT ALL ON t TO clerks;
    ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON t USING (tenant = current_setting('app.tenant'))";
const BY_KEY: &str = "SELECT pin FROM t WHERE id = $1";

/// A session that counts its answers from kept plans. Only those are ready without another thread.
pub(crate) struct Lookups {
    session: Session,
    pub(crate) kept: usize,
}

impl Lookups {
    pub(crate) fn new(session: Session) -> Self {
        Self { session, kept: 0 }
    }

    async fn of_ana(mut session: Session) -> Self {
        session.run("SET app.tenant = 'odd'").await;
        Self::new(session)
    }

    pub(crate) async fn ask(&mut self, sql: &str, key: impl Into<Parameter>) -> Result<Vec<String>> {
        let parameters = [key.into()];
        let mut running = pin!(self.session.execute(sql, &parameters));
        let (reply, is_kept) = match futures::poll!(&mut running) {
            Poll::Ready(reply) => (reply, true),
            Poll::Pending => (running.await, false),
        };
        self.kept += usize::from(is_kept);
        Ok(lines(&reply?.collect_all().await?))
    }

    /// What row 1 gives, the same from the first time until it comes from a kept plan.
    async fn settled(&mut self) -> String {
        let mut answers = Vec::new();
        for _ in 0..5 {
            let answer = self.ask(BY_KEY, 1).await;
            answers.push(answer.map_or_else(|error| error.state().code().into(), |rows| rows.concat()));
        }
        answers.dedup();
        answers.join(" then ")
    }
}

#[tokio::test]
async fn a_kept_plan_follows_the_rules_the_rows_the_role_and_the_settings() {
    let scratch = Scratch::new(SETUP).await;
    let mut ana = Lookups::of_ana(scratch.session("ana").await).await;
    assert_eq!(ana.settled().await, "pin1");
    assert!(ana.kept > 0);
    assert_eq!(ana.ask(BY_KEY, 2).await.unwrap(), [""; 0]);
    assert_eq!(ana.ask(BY_KEY, None::<i32>).await.unwrap(), [""; 0]);

    for (own_change, expected) in [
        ("SET app.tenant = 'even'", ""),
        ("BEGIN; SET LOCAL app.tenant = 'odd'", "pin1"),
        ("COMMIT", ""),
        ("SET app.tenant = 'odd'; SET ROLE ben", "42501"),
        ("RESET ROLE; BEGIN; UPDATE t SET pin = 'new' WHERE id = 1", "new"),
        ("ROLLBACK", "pin1"),
    ] {
        ana.session.run(own_change).await;
        assert_eq!(ana.settled().await, expected, "{own_change}");
    }
    // As another process would make them.
    let mut admin = scratch.reopened(|_| {}).session("admin").await.unwrap();
    for (change, expected) in [
        ("UPDATE t SET pin = 'other' WHERE id = 1", "other"),
        ("CREATE MASK m ON t (pin) USING (mask_show_last(pin, 1))", "****r"),
        ("CREATE ROW FILTER f ON t USING (id > 1)", ""),
        ("DROP ROW FILTER f ON t", "****r"),
        ("REVOKE clerks FROM ana", "42501"),
        ("GRANT clerks TO ana; DROP MASK m ON t", "other"),
        (
            "DROP TABLE t; CREATE TABLE t (pin TEXT, id INT PRIMARY KEY); INSERT INTO t VALUES ('twin', 1)",
            "42501",
        ),
        ("GRANT SELECT ON t TO ana", "twin"),
    ] {
        admin.run(change).await;
        assert_eq!(ana.settled().await, expected, "{change}");
    }
}

#[tokio::test]
async fn a_change_of_the_rules_binds_it_in_an_open_transaction_too() {
    let scratch = Scratch::new(SETUP).await;
    let mut ana = Lookups::of_ana(scratch.session("ana").await).await;
    ana.session.run("BEGIN").await;
    assert_eq!(ana.settled().await, "pin1");
    scratch.run("CREATE ROW FILTER f ON t USING (id > 1)").await;
    assert!(!ana.settled().await.contains("pin1"));
}

#[tokio::test]
async fn it_follows_a_rule_file_and_leaves_its_lines_in_the_trail() {
    let scratch = Scratch::new(SETUP).await;
    let database = scratch.reopened(|options| {
        (options.rules_file, options.audit_file) =
            (Some(scratch.write("rules.json", "{}")), Some(scratch.path("trail")));
    });
    let mut ana = Lookups::of_ana(database.session("ana").await.unwrap()).await;
    assert_eq!(ana.settled().await, "pin1");
    let trail = std::fs::read_to_string(scratch.path("trail")).unwrap();
    assert_eq!(
        [trail.matches("SELECT pin FROM t").count(), trail.matches("policy own on t").count()],
        [5, 5],
        "{trail}"
    );
    scratch.write("rules.json", r#"{"tables": [{"privileges": ["SELECT"], "filter": "id > 1"}]}"#);
    assert_eq!(ana.settled().await, "");
    scratch.write("rules.json", "{");
    assert_eq!(ana.settled().await, "42P17");
}

#[tokio::test]
async fn what_it_cannot_answer_takes_the_usual_way() {
    let scratch = Scratch::new(SETUP).await;
    let mut ana = Lookups::of_ana(scratch.session("ana").await).await;
    let fraction = "SELECT 6 / (id - 5) FROM t WHERE id = $1";
    for _ in 0..4 {
        assert_eq!(ana.ask("SELECT id FROM t WHERE tenant = $1", "odd").await.unwrap().len(), 200);
        assert_eq!(ana.ask(fraction, 7).await.unwrap(), ["3"]);
        assert_eq!(ana.ask(fraction, 5).await.unwrap_err().state().code(), "22012");
        assert_eq!(ana.ask(BY_KEY, 1_i64 << 32 | 1).await.unwrap(), [""; 0]);
        assert_eq!(ana.ask(BY_KEY, 1_i64).await.unwrap(), ["pin1"]);
    }
    scratch
        .sqlite()
        .execute_batch("PRAGMA ignore_check_constraints = 1; UPDATE t SET pin = x'ff' WHERE id = 1")
        .unwrap();
    assert_eq!(
        ana.settled().await,
        scratch.session("admin").await.state("SELECT pin FROM t WHERE id = 1").await
    );
}

#[tokio::test]
async fn no_plan_is_kept_under_constraints_or_a_usage_policy_or_with_a_slow_operator() {
    let any_use = r#"{"rules": [{"rule_id": "r", "grantee_party_ids": ["ana"], "op_constraints": [{"op_name": "*"}]}]}"#;
    for (terms, is_kept) in [
        ("SELECT 1".to_owned(), true),
        ("GRANT SELECT PLAINTEXT ON t TO ana".into(), false),
        (format!("CREATE USAGE POLICY ON t AS '{any_use}'"), false),
        ("CREATE ROW FILTER slow ON t USING (pin ~ '^p.*[0-9]$')".into(), false),
    ] {
        let scratch = Scratch::new(&format!("{SETUP}; {terms}")).await;
        let mut ana = Lookups::of_ana(scratch.session("ana").await).await;
        assert_eq!((ana.settled().await, ana.kept > 0), ("pin1".into(), is_kept), "{terms}");
    }
}
