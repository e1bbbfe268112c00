//! The raw rows of stored tables, with no rule applied. Only the guard reads these, and they have no name
//! in any query.

mod cache;
mod hints;
mod scan;
mod stored;

pub(crate) use cache::ColumnCache;
pub(crate) use stored::StoredTable;
