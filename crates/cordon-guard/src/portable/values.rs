//! Plain values as bytes. Both ends are the same release, so none of this is a stored format.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::arrow::ipc::convert::try_schema_from_ipc_buffer;
use datafusion::arrow::ipc::writer::StreamWriter;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result, SqlState};

/// Something that is packed.
pub type Bytes = Vec<u8>;

/// Any plain value.
pub fn pack(value: &impl Serialize) -> Result<Bytes> {
    postcard::to_allocvec(value).map_err(garbled)
}

/// The inverse of that.
pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(garbled)
}

/// The names and types of some columns.
pub fn pack_schema(columns: &Schema) -> Result<Bytes> {
    Ok(StreamWriter::try_new(Vec::new(), columns)?.into_inner()?)
}

/// The inverse of that.
pub fn unpack_schema(bytes: &[u8]) -> Result<SchemaRef> {
    Ok(Arc::new(try_schema_from_ipc_buffer(bytes)?))
}

/// An error, with the mark that a barrier has screened it.
pub fn pack_error(error: &Error) -> Result<Bytes> {
    pack(&(error.state().code(), error.message(), error.detail(), error.hint(), error.is_screened()))
}

/// The inverse of that.
pub fn unpack_error(bytes: &[u8]) -> Result<Error> {
    let (code, message, detail, hint, is_screened): (String, String, Option<String>, Option<String>, bool) =
        unpack(bytes)?;
    let error = Error::new(SqlState::of_code(&code).unwrap_or(SqlState::Internal), message);
    let error = hint.into_iter().fold(detail.into_iter().fold(error, Error::with_detail), Error::with_hint);
    Ok(if is_screened { error.screened() } else { error })
}

pub(super) fn garbled(cause: impl std::fmt::Display) -> Error {
    Error::new(SqlState::Internal, format!("a part of a plan cannot be sent or read: {cause}"))
}
