//! The plaintext of a row: its values, one after the other.

use crate::Result;
use crate::wire::{Input, Output};

/// One of SQLite's five kinds of value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// NULL.
    Null,
    /// A whole number.
    Integer(i64),
    /// A float.
    Real(f64),
    /// Text, which ought to be UTF-8.
    Text(&'a [u8]),
    /// Bytes.
    Blob(&'a [u8]),
}

impl<'a> Value<'a> {
    /// Adds the value to a row's plaintext.
    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Null => out.push(0),
            Self::Integer(number) => {
                out.push(1);
                out.number(((number << 1) ^ (number >> 63)).cast_unsigned());
            }
            Self::Real(number) => {
                out.push(2);
                out.raw(&number.to_be_bytes());
            }
            Self::Text(bytes) | Self::Blob(bytes) => {
                out.number(2 * bytes.len() as u64 + if matches!(self, Self::Text(_)) { 3 } else { 4 });
                out.raw(bytes);
            }
        }
    }

    #[inline]
    fn read(input: &mut Input<'a>) -> Result<Self> {
        Ok(match input.number()? {
            0 => Self::Null,
            1 => {
                let folded = input.number()?;
                Self::Integer((folded >> 1).cast_signed() ^ -(folded & 1).cast_signed())
            }
            2 => Self::Real(f64::from_be_bytes(input.array()?)),
            tag if tag % 2 == 1 => Self::Text(input.raw((tag - 3) / 2)?),
            tag => Self::Blob(input.raw((tag - 4) / 2)?),
        })
    }
}

/// The values in a row's plaintext, which must be exactly `count`.
pub fn values_of(plaintext: &[u8], count: usize) -> Result<Vec<Value<'_>>> {
    let (mut input, mut values) = (Input::new(plaintext), Vec::with_capacity(count));
    for _ in 0..count {
        values.push(Value::read(&mut input)?);
    }
    input.end(values)
}
