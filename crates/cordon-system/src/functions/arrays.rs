//! Functions on arrays, which know that `indkey` and other vectors count from 0.

use std::ops::Range;

use datafusion::arrow::datatypes::DataType;

use super::{BIGINT, Call, Function, INTEGER, Returns};
use crate::reference::is_vector;
use crate::value::Value;

// The NUL keeps these from queries.

/// `(array, subscript)`: where DataFusion finds that element.
pub(crate) const POSITION: &str = "\0position";
/// `(array, dimension)`: a list of its subscripts. Without a dimension they count from 1 in any array.
pub(crate) const SUBSCRIPTS: &str = "\0subscripts";
/// `(value)`: an array as its text, and anything else as it is.
pub(crate) const PRINTED: &str = "\0printed";
/// `(value)`: `'{}'` in the type of that value, which is an array or text.
pub(crate) const EMPTY: &str = "\0empty";

const FIRST: Returns = |types| types.first().cloned().unwrap_or(DataType::Null);

pub(super) fn find(name: &str) -> Option<Function> {
    Some(match name {
        "array_lower" => Function::plain(2..=2, INTEGER, |call| Ok(subscripts(call).next())),
        "array_upper" => Function::plain(2..=2, INTEGER, |call| Ok(subscripts(call).next_back())),
        SUBSCRIPTS => Function::plain(
            1..=2,
            |_| DataType::new_list(DataType::Int32, true),
            |call| Ok(Value::list(subscripts(call))),
        ),
        POSITION => Function::plain(2..=2, BIGINT, |call| {
            let position = call.number(1)?.saturating_add(is_vector(call.ty(0)).into());
            // DataFusion would count a negative one from the end.
            Ok((position > 0 || !matches!(call.value(0), Value::List(_))).then_some(position))
        }),
        PRINTED => {
            let returns: Returns =
                |types| if let [DataType::List(_)] = types { DataType::Utf8 } else { FIRST(types) };
            Function::plain(1..=1, returns, |call| {
                let items = call.value(0).items().iter().filter_map(Value::text);
                Ok(if is_vector(call.ty(0)) {
                    items.collect::<Vec<_>>().join(" ").into()
                } else {
                    call.value(0).clone()
                })
            })
        }
        EMPTY => Function::plain(1..=1, FIRST, |_| Ok(Value::List(Vec::new()))).taking_null(),
        // `ARRAY(query)` is translated to this, around an aggregate that is NULL for no rows.
        "array" => Function::plain(1..=1, FIRST, |call| Ok(Value::List(call.value(0).items().to_vec())))
            .taking_null(),
        _ => return None,
    })
}

fn subscripts(call: Call) -> Range<i64> {
    let dimension = call.value(1).number();
    let first = if dimension.is_some() && is_vector(call.ty(0)) { 0 } else { 1 };
    let mut levels = std::iter::successors(Some(call.value(0)), |array| array.items().first());
    let depth = usize::try_from(dimension.unwrap_or(1).saturating_sub(1)).ok();
    let length = depth.and_then(|depth| levels.nth(depth)).map_or(0, |array| array.items().len());
    first..first + length as i64
}
