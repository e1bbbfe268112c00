//! One value that is not NULL, as C takes it.

use std::ffi::c_int;

use engine::Result;
use engine::arrow::array::{Array, AsArray};
use engine::arrow::compute::cast;
use engine::arrow::datatypes::DataType;
use engine::arrow::util::display::array_value_to_string;

const INTEGER: c_int = 1;
const FLOAT: c_int = 2;
const TEXT: c_int = 3;
const BLOB: c_int = 4;
pub const NULL: c_int = 5;

pub struct Value {
    kind: c_int,
    /// Its bytes, or else its text, which gives a number back exactly. A zero follows.
    terminated: Vec<u8>,
}

impl Value {
    pub fn at(column: &dyn Array, row: usize) -> Result<Option<Self>> {
        let value = column.slice(row, 1);
        if value.logical_null_count() > 0 {
            return Ok(None);
        }
        let text = |value: &dyn Array| array_value_to_string(value, 0).map(String::into_bytes);
        let (kind, mut terminated) = match value.data_type() {
            DataType::Boolean => (INTEGER, text(&cast(&value, &DataType::Int8)?)?),
            ty if ty.is_binary() => {
                (BLOB, cast(&value, &DataType::Binary)?.as_binary::<i32>().value(0).into())
            }
            ty if ty.is_integer() && cast(&value, &DataType::Int64)?.is_valid(0) => (INTEGER, text(&value)?),
            ty if ty.is_floating() => (FLOAT, text(&value)?),
            _ => (TEXT, text(&value)?),
        };
        terminated.push(0);
        Ok(Some(Self { kind, terminated }))
    }

    pub fn kind(&self) -> c_int {
        self.kind
    }

    pub fn terminated(&self) -> &[u8] {
        &self.terminated
    }

    pub fn bytes(&self) -> &[u8] {
        self.terminated.strip_suffix(&[0]).unwrap_or_default()
    }

    pub fn integer(&self) -> Option<i64> {
        str::from_utf8(self.bytes()).ok()?.parse().ok()
    }

    pub fn number(&self) -> Option<f64> {
        str::from_utf8(self.bytes()).ok()?.parse().ok()
    }
}
