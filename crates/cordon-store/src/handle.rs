//! What singles out a row: its `rowid`, or in a table without one the values of its key.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, Int64Array};
use arrow::datatypes::Int64Type;
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Row, Statement};

use crate::sql::{list, placeholders};
use crate::{Error, Result, RowId, Table};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Handle {
    RowId(i64),
    /// For each value a tag, a length and its bytes. These are never stored.
    Key(Vec<u8>),
}

impl Table {
    pub(crate) fn key_list(&self) -> String {
        list(&self.key)
    }

    /// A comparison of the key with as many parameters.
    pub(crate) fn key_is(&self, operator: &str) -> String {
        format!("({}) {operator} ({})", self.key_list(), placeholders(self.key.len()))
    }
}

impl Handle {
    /// Reads the [key](Table::key_list) from the start of `row`.
    pub(crate) fn read(table: &Table, row: &Row<'_>) -> Result<Self> {
        if table.row_id != RowId::Absent {
            return Ok(Self::RowId(row.get(0)?));
        }
        let mut key = Vec::new();
        for index in 0..table.key.len() {
            let (tag, bytes): (u8, &[u8]) = match row.get_ref(index)? {
                ValueRef::Null => (b'n', &[]),
                ValueRef::Integer(number) => (b'i', &number.to_be_bytes()),
                ValueRef::Real(number) => (b'r', &number.to_be_bytes()),
                ValueRef::Text(text) => (b't', text),
                ValueRef::Blob(bytes) => (b'b', bytes),
            };
            key.extend([&[tag], bytes.len().to_be_bytes().as_slice(), bytes].concat());
        }
        Ok(Self::Key(key))
    }

    pub(crate) fn row_id(&self) -> Option<i64> {
        match self {
            Self::RowId(row_id) => Some(*row_id),
            Self::Key(_) => None,
        }
    }

    /// Binds the parameters of [`Table::key_is`], the first of which has the number `first`.
    pub(crate) fn bind(&self, statement: &mut Statement<'_>, first: usize) -> Result<()> {
        let mut rest = match self {
            Self::RowId(row_id) => return Ok(statement.raw_bind_parameter(first, row_id)?),
            Self::Key(key) => key.as_slice(),
        };
        let mut number = first;
        while !rest.is_empty() {
            let value;
            (value, rest) = first_value(rest).ok_or(Error::Damaged)?;
            statement.raw_bind_parameter(number, ToSqlOutput::Borrowed(value))?;
            number += 1;
        }
        Ok(())
    }

    /// The handles in `handles`, without its NULLs.
    pub(crate) fn from_array(handles: &dyn Array) -> Vec<Self> {
        let row_ids =
            handles.as_primitive_opt::<Int64Type>().into_iter().flatten().flatten().map(Self::RowId);
        let keys =
            handles.as_binary_opt::<i32>().into_iter().flatten().flatten().map(|key| Self::Key(key.into()));
        row_ids.chain(keys).collect()
    }

    pub(crate) fn to_array<'a>(
        table: &Table,
        handles: impl IntoIterator<Item = Option<&'a Self>>,
    ) -> ArrayRef {
        let handles = handles.into_iter();
        if table.row_id == RowId::Absent {
            Arc::new(BinaryArray::from_iter(
                handles.map(|handle| if let Self::Key(key) = handle? { Some(key) } else { None }),
            ))
        } else {
            Arc::new(Int64Array::from_iter(handles.map(|handle| handle?.row_id())))
        }
    }
}

fn first_value(key: &[u8]) -> Option<(ValueRef<'_>, &[u8])> {
    let (tag, rest) = key.split_first()?;
    let (length, rest) = rest.split_first_chunk()?;
    let (bytes, rest) = rest.split_at_checked(usize::from_be_bytes(*length))?;
    let value = match tag {
        b'i' => ValueRef::Integer(i64::from_be_bytes(*bytes.first_chunk()?)),
        b'r' => ValueRef::Real(f64::from_be_bytes(*bytes.first_chunk()?)),
        b't' => ValueRef::Text(bytes),
        b'b' => ValueRef::Blob(bytes),
        _ => ValueRef::Null,
    };
    Some((value, rest))
}
