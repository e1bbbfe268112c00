//! One cell of a system table, or one argument or result of a function.

use std::borrow::Cow;
use std::sync::Arc;

use cordon_guard::Result;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int64Array, ListArray, StringArray, new_null_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    Null,
    Flag(bool),
    Number(i64),
    /// Also any value of a type that has no other variant.
    Text(String),
    List(Vec<Self>),
}

impl Value {
    pub(crate) fn list(items: impl IntoIterator<Item: Into<Self>>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }

    /// Text counts too, since a quoted literal in PostgreSQL takes whatever type is needed.
    pub(crate) fn number(&self) -> Option<i64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(digits) => digits.trim().parse().ok(),
            Self::Null | Self::Flag(_) | Self::List(_) => None,
        }
    }

    /// As PostgreSQL prints it.
    pub(crate) fn text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Null => return None,
            Self::Flag(flag) => if *flag { "t" } else { "f" }.into(),
            Self::Number(number) => number.to_string().into(),
            Self::Text(text) => text.into(),
            Self::List(items) => {
                format!("{{{}}}", items.iter().map(Self::element).collect::<Vec<_>>().join(",")).into()
            }
        })
    }

    fn element(&self) -> Cow<'_, str> {
        let is_special = |c: char| c.is_whitespace() || "{},\"\\".contains(c);
        match self {
            Self::Text(text)
                if text.is_empty() || text.eq_ignore_ascii_case("null") || text.contains(is_special) =>
            {
                format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"")).into()
            }
            other => other.text().unwrap_or("NULL".into()),
        }
    }

    pub(crate) fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    pub(crate) fn read(array: &dyn Array) -> Result<Vec<Self>> {
        Ok(match array.data_type() {
            DataType::Boolean => array.as_boolean().iter().map(Self::from).collect(),
            DataType::List(_) => {
                let list = |items: ArrayRef| Self::read(&items).map(Self::List);
                array
                    .as_list::<i32>()
                    .iter()
                    .map(|items| items.map_or(Ok(Self::Null), list))
                    .collect::<Result<_>>()?
            }
            ty if ty.is_integer() => {
                cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().iter().map(Self::from).collect()
            }
            _ => cast(array, &DataType::Utf8)?.as_string::<i32>().iter().map(Self::from).collect(),
        })
    }

    pub(crate) fn write<'a>(values: impl IntoIterator<Item = &'a Self>, ty: &DataType) -> Result<ArrayRef> {
        let values = values.into_iter();
        Ok(match ty {
            DataType::Null => new_null_array(ty, values.count()),
            DataType::Boolean => {
                let flag = |value: &Self| if let Self::Flag(flag) = value { Some(*flag) } else { None };
                Arc::new(values.map(flag).collect::<BooleanArray>())
            }
            DataType::List(item) => {
                let lists: Vec<_> = values.collect();
                let items: Vec<_> = lists.iter().flat_map(|list| list.items()).collect();
                Arc::new(ListArray::try_new(
                    item.clone(),
                    OffsetBuffer::from_lengths(lists.iter().map(|list| list.items().len())),
                    Self::write(items, item.data_type())?,
                    Some(lists.iter().map(|list| **list != Self::Null).collect()),
                )?)
            }
            _ if ty.is_integer() => cast(&values.map(Self::number).collect::<Int64Array>(), ty)?,
            _ => cast(&values.map(Self::text).collect::<StringArray>(), ty)?,
        })
    }
}

macro_rules! from {
    ($($ty:ty => $make:expr,)*) => {$(
        impl From<$ty> for Value {
            fn from(value: $ty) -> Self {
                $make(value)
            }
        }
    )*};
}

from! {
    bool => Self::Flag,
    i64 => Self::Number,
    i32 => |number| Self::Number(i64::from(number)),
    u32 => |number| Self::Number(i64::from(number)),
    usize => |count| i64::try_from(count).map_or(Self::Null, Self::Number),
    String => Self::Text,
    &String => |text| Self::Text(String::clone(text)),
    &str => |text| Self::Text(String::from(text)),
    Cow<'_, str> => |text| Self::Text(String::from(text)),
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
