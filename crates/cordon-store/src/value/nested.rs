//! Lists, structs and maps as JSON, whose leaves are the forms in which plain values are stored.
//!
//! A struct is an object, and a map a list of objects with a `key` and a `value`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, MapArray, StructArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::DataType;
use rusqlite::types::ValueRef;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Cell, Decoder, Encoder};
use crate::ColumnType;
use crate::types::Affinity;

const NULL: &str = "null";

pub(super) fn to_json(ty: &ColumnType, values: &dyn Array, row: usize) -> Option<String> {
    let array = |ty, items: &dyn Array| {
        let items = (0..items.len()).map(|item| to_json(ty, items, item)).collect::<Option<Vec<_>>>()?;
        Some(format!("[{}]", items.join(",")))
    };
    match ty {
        _ if values.is_null(row) => Some(NULL.into()),
        ColumnType::List(item) => array(item, &values.as_list_opt::<i32>()?.value(row)),
        ColumnType::Map(key, value) => array(&entry(key, value), &values.as_map_opt()?.value(row)),
        ColumnType::Struct(fields) => {
            let members = fields
                .iter()
                .zip(values.as_struct_opt()?.columns())
                .map(|((name, ty), values)| Some(format!("{}:{}", string(name)?, to_json(ty, values, row)?)));
            Some(format!("{{{}}}", members.collect::<Option<Vec<_>>>()?.join(",")))
        }
        _ => match Encoder::new(ty, Affinity::Text, &values.slice(row, 1)).ok()?.cell(0).ok()? {
            Cell::Null => Some(NULL.into()),
            Cell::Integer(number) => Some(number.to_string()),
            Cell::Real(number) if number.is_finite() => Some(format!("{number:?}")),
            Cell::Real(infinite) => string(&infinite.to_string()),
            Cell::Text(text) => string(&text),
            Cell::Blob(bytes) => string(&hex::encode(bytes)),
        },
    }
}

/// An array with a row for each of `documents`, unless one of them does not fit.
pub(super) fn from_json(ty: &ColumnType, documents: &[&str]) -> Option<ArrayRef> {
    Some(match (ty, ty.data_type()) {
        (ColumnType::List(item), DataType::List(field)) => {
            let (offsets, items, nulls) = lists(item, documents)?;
            Arc::new(ListArray::try_new(field, offsets, items, nulls).ok()?)
        }
        (ColumnType::Map(key, value), DataType::Map(field, _)) => {
            let (offsets, entries, nulls) = lists(&entry(key, value), documents)?;
            let DataType::Struct(fields) = field.data_type() else { return None };
            let entries =
                StructArray::try_new(fields.clone(), entries.as_struct_opt()?.columns().to_vec(), None)
                    .ok()?;
            Arc::new(MapArray::try_new(field, offsets, entries, nulls, false).ok()?)
        }
        (ColumnType::Struct(members), DataType::Struct(fields)) => {
            let (objects, nulls) = parse::<HashMap<String, &RawValue>>(documents)?;
            let columns = members.iter().map(|(name, ty)| {
                let values = objects.iter().map(|object| object.get(name).map_or(NULL, |value| value.get()));
                from_json(ty, &values.collect::<Vec<_>>())
            });
            Arc::new(
                StructArray::try_new_with_length(
                    fields,
                    columns.collect::<Option<_>>()?,
                    nulls,
                    objects.len(),
                )
                .ok()?,
            )
        }
        _ => {
            let mut leaves = Decoder::new(ty);
            documents.iter().try_for_each(|leaf| push_leaf(&mut leaves, ty, leaf))?;
            leaves.finish().ok()?
        }
    })
}

fn lists(item: &ColumnType, documents: &[&str]) -> Option<(OffsetBuffer<i32>, ArrayRef, Option<NullBuffer>)> {
    let (lists, nulls) = parse::<Vec<&RawValue>>(documents)?;
    let items: Vec<_> = lists.iter().flatten().map(|item| item.get()).collect();
    Some((OffsetBuffer::from_lengths(lists.iter().map(Vec::len)), from_json(item, &items)?, nulls))
}

/// Each document, with an empty one in place of `null`, and which of them were `null`.
fn parse<'a, T: Deserialize<'a> + Default>(documents: &[&'a str]) -> Option<(Vec<T>, Option<NullBuffer>)> {
    let parsed =
        documents.iter().map(|json| serde_json::from_str(json).ok()).collect::<Option<Vec<Option<T>>>>()?;
    let nulls = NullBuffer::from_iter(parsed.iter().map(Option::is_some));
    Some((parsed.into_iter().map(Option::unwrap_or_default).collect(), Some(nulls)))
}

fn push_leaf(leaves: &mut Decoder, ty: &ColumnType, json: &str) -> Option<()> {
    let fits = match serde_json::from_str::<Option<String>>(json) {
        Ok(None) => leaves.push(ValueRef::Null),
        Ok(Some(digits)) if *ty == ColumnType::Binary => {
            leaves.push(ValueRef::Blob(&hex::decode(digits).ok()?))
        }
        Ok(Some(text)) => leaves.push(ValueRef::Text(text.as_bytes())),
        Err(_) => leaves.push(json.parse().map_or(ValueRef::Text(json.as_bytes()), ValueRef::Integer)),
    };
    fits.then_some(())
}

fn entry(key: &ColumnType, value: &ColumnType) -> ColumnType {
    ColumnType::Struct(vec![("key".into(), key.clone()), ("value".into(), value.clone())])
}

fn string(text: &str) -> Option<String> {
    serde_json::to_string(text).ok()
}
