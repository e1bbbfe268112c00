//! What a quote's 64 bytes of report data stand for: a SHA-256, and then zeros.

use ring::digest::{Context, SHA256};

use crate::{Digest, Nonce, PublicKey};

pub(crate) type ReportData = [u8; 64];

pub(crate) fn of_request(key: &PublicKey, nonce: &Nonce, role: &str, request: &str) -> ReportData {
    bind("cordon 1 release request", [&key.0, &nonce.0, role.as_bytes(), request.as_bytes()])
}

/// The server's key is in it so that results computed on someone else's data are not taken for
/// those of this server's.
pub(crate) fn of_results(request: &ReportData, server: &PublicKey, tables: &[Digest]) -> ReportData {
    let tables = tables.iter().map(|digest| digest.0.as_slice());
    bind("cordon 1 release results", [request.as_slice(), &server.0].into_iter().chain(tables))
}

/// Each part follows its length, so no bytes can move from one part to another.
fn bind<'a>(label: &'a str, parts: impl IntoIterator<Item = &'a [u8]>) -> ReportData {
    let mut hash = Context::new(&SHA256);
    for part in [label.as_bytes()].into_iter().chain(parts) {
        hash.update(&(part.len() as u64).to_be_bytes());
        hash.update(part);
    }
    let mut data = [0; 64];
    data.iter_mut().zip(hash.finish().as_ref()).for_each(|(to, from)| *to = *from);
    data
}
