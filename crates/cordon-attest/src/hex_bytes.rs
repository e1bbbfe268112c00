//! Bytes as hex in JSON, for `#[serde(with)]`.

use hex::FromHex;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serializer};

pub(crate) fn serialize<S: Serializer>(bytes: &impl AsRef<[u8]>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&hex::encode(bytes))
}

pub(crate) fn deserialize<'de, T: FromHex, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    T::from_hex(String::deserialize(deserializer)?)
        .map_err(|_| Error::custom("expected hex of the right length"))
}
