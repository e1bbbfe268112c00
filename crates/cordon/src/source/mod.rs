//! Raw rows, with no rule applied. Only the guard reads these, and they have no name in any query.

mod cache;
mod delimited;
mod external;
mod hints;
mod pull;
mod stored;

pub(crate) use cache::ColumnCache;
pub(crate) use external::ExternalFiles;
pub(crate) use stored::StoredTable;
