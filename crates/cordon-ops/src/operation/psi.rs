//! `psi`: an inner join on unique keys. It holds `other` and the keys of `input`, which streams.

use std::collections::HashMap;

use arrow::array::{Array, BooleanArray, RecordBatch};
use arrow::compute::{cast, filter_record_batch, interleave};
use arrow::datatypes::DataType;

use crate::keys::{ENTRY_BYTES, Keys, value_type};
use crate::planner::Planner;
use crate::report::type_name;
use crate::run::{Context, column};
use crate::{Call, Error, Lineage, Result};

pub(crate) fn plan(planner: &mut Planner<'_>) -> Result<()> {
    let key = planner.arguments.names("key");
    if key.is_empty() {
        return Err(Error::argument("key", "name at least one column"));
    }
    for name in &key {
        common_type(
            name,
            planner.field(0, "key", name)?.data_type(),
            planner.field(1, "key", name)?.data_type(),
        )?;
    }
    // The keys of both sides choose the rows, so every column tells something of them.
    let mut choice = Lineage::of(0, &key);
    choice.columns.extend(Lineage::of(1, &key).columns);
    let mut columns = Vec::new();
    for (input, parameter) in [(0, "input"), (1, "other")] {
        for name in planner.columns(input) {
            let field = planner.read(input, parameter, &name)?;
            if input == 0 || !key.contains(&name) {
                let mut lineage = choice.clone();
                lineage.columns.insert((input, name));
                columns.push((field, lineage));
            }
        }
    }
    planner.make_table("output", columns)
}

pub(crate) fn run(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let key = call.arguments.names("key");
    let (left, right) = (call.input(0)?, call.input(1)?);
    let types = key.iter().map(|name| {
        common_type(name, left.field_with_name(name)?.data_type(), right.field_with_name(name)?.data_type())
    });
    let types: Vec<_> = types.collect::<Result<_>>()?;
    let keys_of = |batch: &RecordBatch| {
        let columns = key.iter().zip(&types).map(|(name, to)| Ok(cast(column(batch, name)?, to)?));
        Keys::of(&columns.collect::<Result<Vec<_>>>()?)
    };

    // Each key has its batch and row in `other`, until `input` has had it.
    let mut places: HashMap<Box<[u8]>, Option<(usize, usize)>> = HashMap::new();
    let mut others = Vec::new();
    while let Some(batch) = context.next(1)? {
        context.reserve_batch(&batch)?;
        for (row, key) in keys_of(&batch)?.iter().enumerate().filter_map(|(row, key)| Some((row, key?))) {
            context.reserve(key.len() + ENTRY_BYTES)?;
            if places.insert(key.into(), Some((others.len(), row))).is_some() {
                return Err(repeated_key("other"));
            }
        }
        others.push(batch);
    }

    while let Some(batch) = context.next(0)? {
        let mut partners = Vec::with_capacity(batch.num_rows());
        for key in keys_of(&batch)?.iter() {
            partners.push(match key.map(|key| (key, places.get_mut(key))) {
                None => None,
                Some((_, Some(place))) => Some(place.take().ok_or_else(|| repeated_key("input"))?),
                Some((key, None)) => {
                    context.reserve(key.len() + ENTRY_BYTES)?;
                    places.insert(key.into(), None);
                    None
                }
            });
        }
        let matched = BooleanArray::from(Vec::from_iter(partners.iter().map(Option::is_some)));
        let partners: Vec<_> = partners.into_iter().flatten().collect();
        if partners.is_empty() {
            continue;
        }
        let mut columns = filter_record_batch(&batch, &matched)?.columns().to_vec();
        for (index, _) in right.fields().iter().enumerate().filter(|(_, field)| !key.contains(field.name())) {
            let parts: Vec<&dyn Array> = others.iter().map(|other| other.column(index).as_ref()).collect();
            columns.push(interleave(&parts, &partners)?);
        }
        context.write(0, columns)?;
    }
    Ok(None)
}

/// A type that holds every value of both, so that no two keys become one.
fn common_type(name: &str, left: &DataType, right: &DataType) -> Result<DataType> {
    let (left, right) = (value_type(left), value_type(right));
    let scale = |data_type: &DataType| match *data_type {
        DataType::Decimal32(_, scale) | DataType::Decimal64(_, scale) | DataType::Decimal128(_, scale) => {
            (scale >= 0).then_some(scale)
        }
        _ => data_type.is_integer().then_some(0),
    };
    match (scale(left), scale(right)) {
        _ if left == right => Ok(left.clone()),
        _ if left.is_string() && right.is_string() => Ok(DataType::LargeUtf8),
        _ if left.is_floating() && right.is_floating() => Ok(DataType::Float64),
        (Some(0), Some(0)) => Ok(DataType::Decimal128(38, 0)),
        (Some(left), Some(right)) => Ok(DataType::Decimal256(76, left.max(right))),
        _ => {
            let (left, right) = match (type_name(left), type_name(right)) {
                // SQL's name leaves out a timestamp's unit and zone.
                (one, other) if one == other => (left.to_string().into(), right.to_string().into()),
                names => names,
            };
            Err(Error::argument(
                "key",
                format!("column {name:?} is {left} in input and {right} in other; cast one"),
            ))
        }
    }
}

fn repeated_key(parameter: &str) -> Error {
    Error::Data(format!("a key is repeated in {parameter}; remove the duplicates, or add a column to key"))
}
