//! Keys as one line of text: `cordon-<kind>-<version>-<hex>`.
//!
//! The last four bytes are a checksum, so that a slip in copying is not taken for another key.

use zeroize::Zeroizing;

use crate::{Error, Result, digest_of};

const VERSION: u32 = 1;
const CHECKSUM_BYTES: usize = 4;

pub(crate) fn encode(kind: &'static str, bytes: &[u8]) -> Zeroizing<String> {
    encode_as(kind, VERSION, bytes)
}

pub(crate) fn encode_as(kind: &'static str, version: u32, bytes: &[u8]) -> Zeroizing<String> {
    let body = Zeroizing::new(hex::encode(bytes));
    Zeroizing::new(
        [&format!("cordon-{kind}-{version}-"), body.as_str(), &hex::encode(checksum(bytes))].concat(),
    )
}

pub(crate) fn decode<const N: usize>(kind: &'static str, text: &str) -> Result<Zeroizing<[u8; N]>> {
    decode_as(kind, VERSION, text)
}

pub(crate) fn decode_as<const N: usize>(
    kind: &'static str,
    wanted: u32,
    text: &str,
) -> Result<Zeroizing<[u8; N]>> {
    let malformed = || Error::Malformed(kind);
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    let rest = text.strip_prefix(&format!("cordon-{kind}-")).ok_or_else(malformed)?;
    let (version, digits) = rest.split_once('-').ok_or_else(malformed)?;
    match version.parse::<u32>() {
        Ok(found) if found == wanted => {}
        Ok(later) if later > wanted => return Err(Error::Newer(kind)),
        _ => return Err(malformed()),
    }
    let (body, sum) = digits.split_at_checked(2 * N).ok_or_else(malformed)?;
    let mut bytes = Zeroizing::new([0; N]);
    hex::decode_to_slice(body, &mut *bytes).map_err(|_| malformed())?;
    if hex::decode(sum).is_ok_and(|sum| sum == checksum(&*bytes)) { Ok(bytes) } else { Err(malformed()) }
}

fn checksum(bytes: &[u8]) -> Vec<u8> {
    digest_of(&[bytes]).into_iter().take(CHECKSUM_BYTES).collect()
}
