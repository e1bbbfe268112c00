//! What `check` finds, and what it leaves alone.

use cordon::Severity;

use crate::support::{Ask, Scratch};

const SOUND: &str = "
    CREATE ROLE ana; CREATE ROLE clerks; GRANT clerks TO ana;
    CREATE TABLE t (id INT, desk TEXT); CREATE TABLE desks (desk TEXT);
    GRANT SELECT ON t, desks TO clerks;
    CREATE ROW FILTER own ON t TO clerks USING (desk IN (SELECT desk FROM desks));
    CREATE MASK blank ON t (desk) TO ana USING (NULL);
    CREATE VIEW v WITH (security_invoker = true) AS SELECT id FROM t; GRANT SELECT ON v TO ana;";

async fn findings(scratch: &Scratch) -> Vec<(Severity, String)> {
    let findings = scratch.session("admin").await.check().await.unwrap();
    findings.into_iter().map(|finding| (finding.severity, finding.message)).collect()
}

#[tokio::test]
async fn sound_rules_give_no_finding_and_only_superusers_may_ask() {
    let scratch = Scratch::new(SOUND).await;
    assert_eq!(findings(&scratch).await, []);
    assert_eq!(scratch.session("ana").await.check().await.unwrap_err().state().code(), "42501");
}

#[tokio::test]
async fn each_fault_is_found() {
    use Severity::{Error, Warning};
    for (change, severity, text) in [
        (
            "CREATE MASK other ON t (desk) TO clerks USING ('x')",
            Error,
            "mask blank and mask other on t both apply",
        ),
        ("CREATE ROW FILTER back ON desks USING (desk IN (SELECT desk FROM t))", Error, "t -> desks -> t"),
        (
            "CREATE TABLE m (exa_row_roles INT, exa_row_group TEXT)",
            Error,
            "both a roles marker and a group marker",
        ),
        (
            "CREATE ROW FILTER idle ON t TO ana EXCEPT clerks USING (true)",
            Warning,
            "row filter idle matches nobody",
        ),
        ("ALTER TABLE t ENABLE ROW LEVEL SECURITY", Warning, "there is no policy"),
        ("CREATE POLICY p ON t USING (true)", Warning, "its policies do nothing"),
        ("REVOKE SELECT ON desks FROM clerks", Warning, "reads desks, which ana, clerks may not"),
        ("ALTER VIEW v SET (security_invoker = false)", Warning, "lets ana sidestep row filter own on t"),
    ] {
        let found = findings(&Scratch::new(&format!("{SOUND} {change}")).await).await;
        assert!(
            found.iter().any(|finding| finding.0 == severity && finding.1.contains(text)),
            "{change}: {found:?}"
        );
        assert_eq!(found.iter().any(|finding| finding.0 == Error), severity == Error, "{change}: {found:?}");
    }
}

#[tokio::test]
async fn a_rule_that_another_program_broke_refuses_queries_and_is_found() {
    for damage in [
        "DROP TABLE desks",
        "ALTER TABLE desks RENAME COLUMN desk TO other",
        "ALTER TABLE t DROP COLUMN desk",
    ] {
        let scratch = Scratch::new(SOUND).await;
        scratch.sqlite().execute_batch(damage).unwrap();
        assert_eq!(scratch.session("ana").await.state("SELECT count(*) FROM t").await, "42P17", "{damage}");
        let found = findings(&scratch).await;
        assert!(
            found.iter().any(|finding| finding.0 == Severity::Error && finding.1.contains("row filter own")),
            "{found:?}"
        );
    }
}
