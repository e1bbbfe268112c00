//! Plans that DataFusion would answer wrongly or not at all, rewritten to ones that it gets right.

mod subquery;
mod using;

pub(crate) use subquery::subqueries;
pub(crate) use using::merge_using_columns;
