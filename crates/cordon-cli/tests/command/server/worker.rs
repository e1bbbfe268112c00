//! Attested release, from `cordon worker` to `cordon serve`, with quotes under a test root.

use cordon_attest::test_root::TestPlatform;
use cordon_attest::{Applicant, Application};
use tokio_postgres::Client;

use super::harness::state;
use super::{Ask, Server};
use crate::{Folder, Output};

const TRAIN: &str =
    "CALL lr_train(input => 'samples', label => 'f3', features => ARRAY['f1', 'f2'], output => 'model')";

/// `bob` may do anything with three of the four columns, but only inside the platform's enclave.
fn serve() -> (Server, TestPlatform) {
    let (folder, platform) = (Folder::new(), TestPlatform::generate().unwrap());
    platform.save(&folder.path("platform.json")).unwrap();
    folder.write("collateral.json", serde_json::to_vec(&platform.collateral().unwrap()).unwrap());
    let setup = format!(
        r#"CREATE USER bob PASSWORD 'bob-secret';
           CREATE TABLE samples AS SELECT n % 7 AS f1, n % 5 AS f2, CAST(n % 7 + n % 3 > 4 AS INT) AS f3, n AS f4 FROM generate_series(1, 90) n;
           CREATE ROW FILTER early ON samples USING (f4 <= 60);
           CREATE USAGE POLICY ON samples AS '{{"rules": [{{"rule_id": "measured", "grantee_party_ids": ["bob"],
             "columns": ["f1", "f2", "f3"], "op_constraints": [{{"op_name": "*"}}],
             "global_constraints": ["r.env.tee.sgx.mr_enclave == \"{}\""]}}]}}'"#,
        format!("{:02x}", platform.code).repeat(32)
    );
    (Server::in_folder(folder, &setup, ""), platform)
}

fn work(server: &Server, call: &str) -> Output {
    let port = server.port;
    server.folder.run(&format!(
        "CORDON_PASSWORD=bob-secret cordon worker --connect 127.0.0.1:{port} --user bob --collateral collateral.json --format csv -c \"{call}\""
    ))
}

#[tokio::test]
async fn the_worker_trains_on_the_listed_columns_of_the_roles_rows() {
    let (server, _) = serve();
    let bob = server.connect("bob").await;
    assert_eq!(bob.state(TRAIN).await, "42501");
    for call in
        [TRAIN, "CALL lr_predict(input => 'samples', model => 'model', keep => 'f3', output => 'scores')"]
    {
        let output = work(&server, call);
        assert_eq!(output.status, 0, "{output:?}");
    }
    let report =
        work(&server, "CALL biclassification_eval(input => 'scores', label => 'f3', score => 'pred')");
    assert!(report.out.contains("auc") && report.out.contains("\n60,"), "{report:?}");
    assert_eq!(bob.state("SELECT * FROM model").await, "42501");
    assert_eq!(
        bob.rows("SHOW LINEAGE OF scores").await,
        ["pred samples f1, f2, f3 admin", "f3 samples f3 admin"]
    );

    let own = TRAIN.replace("'samples'", "'same'").replace("'model'", "'own'");
    server.admin(&format!("CREATE TABLE same AS SELECT * FROM samples WHERE f4 <= 60; {own}"));
    assert_eq!(server.admin("SELECT * FROM model"), server.admin("SELECT * FROM own"));
}

#[test]
fn another_measurement_a_debug_enclave_another_root_and_a_further_column_are_refused() {
    let (server, platform) = serve();
    let refusal = work(&server, &TRAIN.replace("'f2'", "'f2', 'f4'")).err;
    assert!(refusal.starts_with("ERROR 42501") && refusal.contains("f4"), "{refusal}");
    let (mut other_code, mut debug) = (platform.clone(), platform);
    (other_code.code, debug.is_debug) = (!other_code.code, true);
    for other in [other_code, debug, TestPlatform::generate().unwrap()] {
        other.save(&server.folder.path("platform.json")).unwrap();
        assert!(work(&server, TRAIN).err.starts_with("ERROR 42501"));
    }
    assert!(!server.admin("SHOW TABLES").contains("model"));
}

async fn apply(bob: &Client, platform: &TestPlatform) -> String {
    let challenge = bob.query_one(&format!("ATTEST REQUEST {TRAIN}"), &[]).await.unwrap();
    let (nonce, request) = (serde_json::from_str(challenge.get(0)).unwrap(), challenge.get(1));
    let (_, application): (_, Application) =
        Applicant::apply("bob", request, nonce, &platform.clone().into(), platform.collateral().unwrap())
            .unwrap();
    serde_json::to_string(&application).unwrap()
}

#[tokio::test]
async fn a_reused_nonce_and_a_changed_request_are_refused() {
    let (server, platform) = serve();
    let bob = server.connect("bob").await;
    let release = async |application: &str| bob.query("ATTEST RELEASE ($1)", &[&application]).await;
    let application = apply(&bob, &platform).await;
    assert!(release(&application).await.unwrap().len() > 1);
    assert_eq!(state(release(&application).await), "42501");
    let application = apply(&bob, &platform).await;
    assert_eq!(state(release(&application.replace("model", "other")).await), "42501");
}
