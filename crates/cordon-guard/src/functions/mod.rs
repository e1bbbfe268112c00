//! The functions that a query may call.

mod allowed;
pub(crate) mod bounded;
mod marker;
pub(crate) mod mask;
mod native;

use std::sync::Arc;

use datafusion::arrow::array::StringArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF, Signature, Volatility};

pub(crate) use bounded::{Ceiling, bound_gathering};
pub use marker::{ROLE_MASK, marker_function, role_masks};
pub use native::{Native, texts};

use crate::{Identity, Limits};

/// `current_user` under each of its names.
pub fn current_user(name: &str, caller: &Identity) -> Option<ScalarUDF> {
    matches!(name, "current_user" | "current_role" | "user").then(|| constant_text(name, caller.user()))
}

/// A function without arguments that gives `text` throughout the statement.
pub fn constant_text(name: &str, text: &str) -> ScalarUDF {
    let text = text.to_owned();
    Native::function(name, Signature::nullary(Volatility::Stable), DataType::Utf8, move |_, rows| {
        Ok(Arc::new(StringArray::new_repeated(&text, rows)))
    })
}

/// The names that queries can call in every session, for hints and completion.
pub fn builtin_functions() -> impl Iterator<Item = &'static str> {
    allowed::names().chain(mask::NAMES)
}

pub(crate) fn scalar(name: &str, state: &SessionState, limits: &Limits) -> Option<Arc<ScalarUDF>> {
    let registered = || state.scalar_functions().get(known_as(name));
    match mask::function(name) {
        Some(mask) => Some(Arc::new(mask)),
        None => registered()
            .filter(|function| allowed::allows(function.name()))
            .map(|f| bounded::bound(f, limits)),
    }
}

pub(crate) fn aggregate(name: &str, state: &SessionState) -> Option<Arc<AggregateUDF>> {
    state.aggregate_functions().get(known_as(name)).cloned()
}

/// DataFusion's name for a function that other systems have under `name`.
fn known_as(name: &str) -> &str {
    match name {
        "curdate" => "current_date",
        "every" => "bool_and",
        "gen_random_uuid" => "uuid",
        "variance" => "var",
        other => other,
    }
}
