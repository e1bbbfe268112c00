//! Attested release, from the nonce to the results.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::*;
use arrow::compute::{filter_record_batch, nullif};
use arrow::datatypes::{Int32Type, Int64Type};
use cordon_attest::*;
use serde_json::{Value, json};

use crate::{TestPlatform, changed, intel, now, sgx_and_tdx};

const HEADER: usize = 40;
const FRAME: usize = 4 + (1 << 16) + 16;

struct Server {
    platform: TestPlatform,
    verifier: Verifier,
    nonces: Nonces,
}

impl Server {
    fn trusting(platform: TestPlatform) -> Self {
        Self { verifier: platform.trusted_by(intel()), platform, nonces: Nonces::default() }
    }

    fn new() -> Self {
        Self::trusting(TestPlatform::generate().unwrap())
    }

    fn nonce(&self, role: &str) -> Nonce {
        self.nonces.issue(role, now()).unwrap()
    }

    fn apply(&self, nonce: Nonce) -> (Applicant, Value) {
        let (platform, collateral) = (self.platform.clone().into(), self.platform.collateral().unwrap());
        let (applicant, application) =
            Applicant::apply("bob", "train".into(), nonce, &platform, collateral).unwrap();
        (applicant, json!(application))
    }

    fn admit(&self, application: &Value, role: &str, delay: u64) -> Result<Release> {
        let application = serde_json::from_str(&application.to_string()).unwrap();
        Release::admit(application, role, &self.nonces, &self.verifier, now() + Duration::from_secs(delay))
    }

    fn exchange(&self) -> (Release, Worker) {
        let (applicant, application) = self.apply(self.nonce("bob"));
        let release = self.admit(&application, "bob", 1).unwrap();
        let worker = applicant.admitted(release.server_key()).unwrap();
        (release, worker)
    }

    fn receipt(&self, worker: Worker, tables: &[Digest]) -> Receipt {
        worker.receipt(tables.to_vec(), &self.platform.clone().into()).unwrap()
    }
}

/// More than two frames.
fn table() -> RecordBatch {
    RecordBatch::try_from_iter([("n", Arc::new(Int64Array::from_iter_values(0..20_000)) as ArrayRef)])
        .unwrap()
}

fn encrypt(encryptor: Result<Encryptor<Vec<u8>>>, batch: &RecordBatch) -> (Vec<u8>, Digest) {
    let mut encryptor = encryptor.unwrap();
    encryptor.write(batch).unwrap();
    let sent = std::mem::take(encryptor.get_mut());
    let (rest, digest) = encryptor.finish().unwrap();
    ([sent, rest].concat(), digest)
}

fn decrypt(decryptor: Result<Decryptor<&[u8]>>) -> Result<Vec<RecordBatch>> {
    decryptor?.collect()
}

#[test]
fn tables_go_to_the_enclave_and_back() {
    for platform in sgx_and_tdx() {
        let (server, table) = (Server::trusting(platform), table());
        let (release, worker) = server.exchange();
        assert_eq!((release.tee(), release.request()), (&server.platform.tee().unwrap(), "train"));
        let (bytes, _) = encrypt(release.send(0, table.schema(), Vec::new()), &table);
        assert!(!bytes.windows(8).any(|window| window == 12_345i64.to_le_bytes()));
        assert_eq!(decrypt(worker.receive(0, &bytes[..])).unwrap(), std::slice::from_ref(&table));

        let (bytes, digest) = encrypt(worker.send(0, table.schema(), Vec::new()), &table);
        let results = release.accept(server.receipt(worker, &[digest]), &server.verifier, now()).unwrap();
        assert_eq!(decrypt(results.receive(0, &bytes[..])).unwrap(), [table]);
    }
}

#[test]
fn a_nonce_serves_one_role_once_and_briefly() {
    let server = Server::new();
    let (_, application) = server.apply(server.nonce("bob"));
    assert!(matches!(server.admit(&application, "eve", 0), Err(Error::Nonce)));
    assert!(server.admit(&application, "bob", 300).is_ok());
    assert!(matches!(server.admit(&application, "bob", 300), Err(Error::Nonce)));
    assert!(matches!(server.admit(&server.apply(server.nonce("bob")).1, "bob", 301), Err(Error::Nonce)));
    assert!(matches!(server.admit(&server.apply(Server::new().nonce("bob")).1, "bob", 0), Err(Error::Nonce)));
}

#[test]
fn the_store_of_nonces_is_bounded() {
    let server = Server::new();
    let bobs = server.nonce("bob");
    let eves: Vec<_> = (0..5000).map(|_| server.nonce("eve")).collect();
    assert!(matches!(server.admit(&server.apply(eves[0]).1, "eve", 0), Err(Error::Nonce)));
    assert!(server.admit(&server.apply(bobs).1, "bob", 0).is_ok());
    let issued = (0..5000).take_while(|role| server.nonces.issue(&role.to_string(), now()).is_ok()).count();
    assert_eq!(issued, 4096 - 32);
    assert!(server.nonces.issue("bob", now() + Duration::from_secs(301)).is_ok());
}

#[test]
fn the_quote_binds_every_part_of_the_application() {
    let server = Server::new();
    for (field, value) in [
        ("request", json!("train more")),
        ("public_key", json!("09".repeat(32))),
        ("nonce", json!(server.nonce("bob"))),
    ] {
        let (_, mut application) = server.apply(server.nonce("bob"));
        application[field] = value;
        assert!(matches!(server.admit(&application, "bob", 0), Err(Error::Binding)), "{field}");
        assert!(matches!(server.admit(&application, "bob", 0), Err(Error::Nonce)), "{field}");
    }
    assert!(matches!(server.admit(&server.apply(server.nonce("eve")).1, "eve", 0), Err(Error::Binding)));
    let low_order = serde_json::from_value(json!("00".repeat(32))).unwrap();
    assert!(server.apply(server.nonce("bob")).0.admitted(low_order).is_err());
}

#[test]
fn altered_tables_are_noticed() {
    let (server, table) = (Server::new(), table());
    let (release, worker) = server.exchange();
    let (bytes, _) = encrypt(release.send(0, table.schema(), Vec::new()), &table);
    let is_damaged = |bytes: &[u8]| matches!(decrypt(worker.receive(0, bytes)), Err(Error::Damaged));
    assert!(!is_damaged(&bytes));
    for place in
        [0, 7, 8, HEADER, HEADER + 3, HEADER + 4, HEADER + FRAME, HEADER + 2 * FRAME, bytes.len() - 1]
    {
        let mut altered = bytes.clone();
        altered[place] ^= 1;
        assert!(is_damaged(&altered) && is_damaged(&bytes[..place]), "byte {place}");
    }
    let (header, frames) = (&bytes[..HEADER], Vec::from_iter(bytes[HEADER..].chunks(FRAME)));
    for order in [&[1, 0, 2][..], &[0, 2], &[0, 1, 1, 2], &[0, 1, 2, 2]] {
        let frames: Vec<_> = order.iter().map(|index| frames[*index]).collect();
        assert!(is_damaged(&[header, &frames.concat()].concat()), "{order:?}");
    }
    assert!(is_damaged(&encrypt(release.send(1, table.schema(), Vec::new()), &table).0));
    assert!(is_damaged(&encrypt(worker.send(0, table.schema(), Vec::new()), &table).0));
    assert!(is_damaged(&encrypt(server.exchange().0.send(0, table.schema(), Vec::new()), &table).0));
    assert!(matches!(worker.receive(0, &[b"CORDONT\x02", &bytes[8..]].concat()[..]), Err(Error::Newer)));
}

#[test]
fn results_need_the_same_enclave_exchange_and_bytes() {
    let (server, table) = (Server::new(), table());
    let accept = |release: Release, receipt| release.accept(receipt, &server.verifier, now());

    let (release, worker) = server.exchange();
    let other = changed(&server.platform, |other| other.code = 1).into();
    assert!(matches!(accept(release, worker.receipt(vec![], &other).unwrap()), Err(Error::OtherEnclave)));
    assert!(matches!(
        accept(server.exchange().0, server.receipt(server.exchange().1, &[])),
        Err(Error::Binding)
    ));

    // The enclave's host answered it with a key of its own.
    let (applicant, application) = server.apply(server.nonce("bob"));
    let misled = applicant.admitted(server.exchange().0.server_key()).unwrap();
    let release = server.admit(&application, "bob", 0).unwrap();
    assert!(matches!(accept(release, server.receipt(misled, &[])), Err(Error::Binding)));

    let (release, worker) = server.exchange();
    let mut receipt = json!(server.receipt(worker, &[]));
    receipt["tables"] = json!(["00".repeat(32)]);
    assert!(matches!(accept(release, serde_json::from_value(receipt).unwrap()), Err(Error::Binding)));

    let (release, worker) = server.exchange();
    let [(_, digest), (unattested, _)] =
        [0, 0].map(|number| encrypt(worker.send(number, table.schema(), Vec::new()), &table));
    let results = accept(release, server.receipt(worker, &[digest])).unwrap();
    for number in [0, 1] {
        assert!(matches!(decrypt(results.receive(number, &unattested[..])), Err(Error::Binding)));
    }
}

#[test]
fn hidden_values_do_not_travel_in_buffers() {
    let texts = ["a long value that is shown", "a long value that is SECRET"];
    let masked = nullif(&StringArray::from(vec![texts[1]; 2]), &BooleanArray::from(vec![true; 2])).unwrap();
    let lists = ListArray::from_iter_primitive::<Int64Type, _, _>([Some([Some(1)]), None]);
    let whole = RecordBatch::try_from_iter([
        ("view", Arc::new(StringViewArray::from_iter_values(texts)) as ArrayRef),
        ("dictionary", Arc::new(DictionaryArray::<Int32Type>::from_iter(texts))),
        ("list", Arc::new(lists)),
    ]);
    let filtered = filter_record_batch(&whole.unwrap(), &BooleanArray::from(vec![true, false])).unwrap();
    let has_secret = |batch: &RecordBatch| {
        let mut plain = arrow::ipc::writer::StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
        plain.write(batch).unwrap();
        plain.get_ref().windows(6).any(|window| window == b"SECRET")
    };
    let (release, worker) = Server::new().exchange();
    for batch in [filtered, RecordBatch::try_from_iter([("masked", masked)]).unwrap()] {
        let (bytes, _) = encrypt(release.send(0, batch.schema(), Vec::new()), &batch);
        let received = decrypt(worker.receive(0, &bytes[..])).unwrap().remove(0);
        assert_eq!(received, batch);
        assert!(has_secret(&batch) && !has_secret(&received));
    }
}
