//! Conditions that let a scan skip rows.
//!
//! A hint may let too many rows through, since the caller checks each row again. It must never
//! lose one. So wherever SQLite might compare differently than Arrow, the hint is dropped.

use arrow::array::{Array, ArrayRef};
use cordon_policy::sealing::RowIds;

use crate::sql::{placeholders, quoted};
use crate::types::Affinity;
use crate::value::{Cell, Encoder};
use crate::{Column, ColumnType, Origin, RowId, ScanField, Table};

/// Within SQLite's limits on the depth of an expression and on its number of parameters.
const MAX_TERMS: usize = 400;
const MAX_VALUES: usize = 30_000;
const MAX_LISTED_ROWS: u64 = 1000;

/// A condition that every wanted row passes.
#[derive(Clone, Debug, PartialEq)]
pub enum Hint {
    /// The field equals one of the values.
    OneOf(ScanField, ArrayRef),
    /// The field compares so with the one value.
    Compare(ScanField, Comparison, ArrayRef),
    /// The `rowid` is one of these. A scan of a sealed table then needs the keys of these rows alone.
    Among(RowIds),
    /// All of these hold.
    All(Vec<Hint>),
    /// One of these holds.
    Any(Vec<Hint>),
}

/// How a field relates to a bound. A strict comparison is hinted as one that allows equality.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    /// `<=`
    AtMost,
    /// `>=`
    AtLeast,
}

/// A hint as SQL.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    /// In a form that SQLite can look up in an index.
    pub(crate) searchable: String,
    /// In a form that it cannot, so that it keeps to the order of the key.
    pub(crate) row_by_row: String,
    pub(crate) values: Vec<Cell<'static>>,
    /// The index that serves it, if one does.
    pub(crate) index: Option<String>,
    terms: usize,
}

impl Hint {
    /// `None` if the hint rules nothing out.
    pub(crate) fn condition(&self, table: &Table) -> Option<Condition> {
        let condition = match self {
            Self::OneOf(field, values) => Subject::of(table, *field)?.one_of(values)?,
            Self::Compare(field, comparison, value) => {
                Subject::of(table, *field)?.compare(*comparison, value)?
            }
            Self::Among(rows) => Subject::of(table, ScanField::Handle)?.among(rows),
            Self::All(hints) => {
                let parts: Vec<_> = hints.iter().filter_map(|hint| hint.condition(table)).collect();
                let index = parts.iter().find_map(|part| part.index.clone());
                Condition::join(parts, " AND ", index)?
            }
            Self::Any(hints) => {
                let parts = hints.iter().map(|hint| hint.condition(table)).collect::<Option<Vec<_>>>()?;
                let index = parts.iter().map(|part| part.index.clone()).reduce(Option::and).flatten();
                Condition::join(parts, " OR ", index)?
            }
        };
        Some(condition)
            .filter(|condition| condition.terms <= MAX_TERMS && condition.values.len() <= MAX_VALUES)
    }
}

impl Condition {
    fn join(parts: Vec<Self>, operator: &str, index: Option<String>) -> Option<Self> {
        let joined = |form: fn(&Self) -> &str| {
            format!("({})", parts.iter().map(form).collect::<Vec<_>>().join(operator))
        };
        let (searchable, row_by_row) = (joined(|part| &part.searchable), joined(|part| &part.row_by_row));
        let terms = parts.iter().map(|part| part.terms).reduce(|all, part| all + part)? + 1;
        Some(Self {
            searchable,
            row_by_row,
            values: parts.into_iter().flat_map(|part| part.values).collect(),
            index,
            terms,
        })
    }
}

/// The column or `rowid` that a hint is about.
struct Subject<'a> {
    sql: String,
    ty: &'a ColumnType,
    affinity: Affinity,
    /// Whether each value has just the form in which Cordon stores it.
    is_canonical: bool,
    index: Option<String>,
}

impl<'a> Subject<'a> {
    fn of(table: &'a Table, field: ScanField) -> Option<Self> {
        let is_row_id = match (field, table.row_id) {
            (ScanField::Handle, RowId::Own | RowId::AliasOf(_)) => true,
            (ScanField::Column(column), row_id) => row_id == RowId::AliasOf(column),
            (ScanField::Handle | ScanField::Misfit, _) => false,
        };
        if is_row_id {
            let (sql, index) = (table.key_list(), Some("rowid".into()));
            return Some(Self {
                sql,
                ty: &ColumnType::Integer(64),
                affinity: Affinity::Numeric,
                is_canonical: true,
                index,
            });
        }
        let Column { name, ty, affinity, .. } = table.column(field)?;
        // What is equal byte for byte is also equal under each of SQLite's own collations.
        let index = table.indexes.iter().find_map(|index| {
            let collation = index
                .collations
                .first()
                .filter(|name| ["BINARY", "NOCASE", "RTRIM"].contains(&name.as_str()))?;
            (field == ScanField::Column(*index.columns.first()?)).then_some((index, collation.as_str()))
        });
        let collation = index.map_or("BINARY", |(_, collation)| collation);
        Some(Self {
            sql: format!("{} COLLATE {collation}", quoted(name)),
            ty,
            affinity: *affinity,
            is_canonical: matches!(ty, ColumnType::Integer(_))
                || (table.origin == Origin::Cordon && collation == "BINARY"),
            index: index.map(|(index, _)| index.name.clone()),
        })
    }

    fn one_of(self, values: &dyn Array) -> Option<Condition> {
        use ColumnType as T;
        let cells = self.cells(values)?;
        let cells = match self.ty {
            _ if self.is_canonical && has_one_form(self.ty) => cells,
            T::Real | T::Double
                if cells.iter().all(|cell| matches!(cell, Cell::Real(number) if *number != 0.0)) =>
            {
                cells
            }
            T::Text(_) | T::Binary => cells.into_iter().flat_map(other_forms).collect(),
            _ => return None,
        };
        Some(self.is(&format!("IN ({})", placeholders(cells.len())), cells))
    }

    fn compare(self, comparison: Comparison, value: &dyn Array) -> Option<Condition> {
        use ColumnType as T;
        let keeps_order = match self.ty {
            T::Integer(_) | T::Unsigned(_) | T::Decimal(..) => self.affinity == Affinity::Numeric,
            T::Boolean | T::Text(_) | T::Binary | T::Date | T::Time | T::Timestamp { .. } => true,
            T::Real | T::Double | T::Interval | T::List(_) | T::Struct(_) | T::Map(..) => false,
        };
        let cells = self.cells(value).filter(|cells| keeps_order && self.is_canonical && cells.len() == 1)?;
        Some(self.is(if comparison == Comparison::AtMost { "<= ?" } else { ">= ?" }, cells))
    }

    fn among(self, rows: &RowIds) -> Condition {
        if rows.count() <= MAX_LISTED_ROWS {
            let cells: Vec<_> = rows.runs().flatten().map(Cell::Integer).collect();
            return self.is(&format!("IN ({})", placeholders(cells.len())), cells);
        }
        let ends = [rows.first_from(i64::MIN), rows.runs().next_back().map(|last| *last.end())];
        self.is("BETWEEN ? AND ?", ends.into_iter().flatten().map(Cell::Integer).collect())
    }

    fn cells(&self, values: &dyn Array) -> Option<Vec<Cell<'static>>> {
        let encoder = Encoder::new(self.ty, self.affinity, values).ok()?;
        (0..values.len()).map(|row| encoder.cell(row).ok().map(Cell::into_owned)).collect()
    }

    fn is(self, test: &str, values: Vec<Cell<'static>>) -> Condition {
        let searchable = format!("{} {test}", self.sql);
        Condition { row_by_row: format!("+{searchable}"), searchable, values, index: self.index, terms: 1 }
    }
}

/// Whether values of `ty` that Arrow holds to be equal are stored alike.
pub(crate) fn has_one_form(ty: &ColumnType) -> bool {
    use ColumnType as T;
    !matches!(ty, T::Real | T::Double | T::Interval | T::List(_) | T::Struct(_) | T::Map(..))
}

/// Every value that reads as `cell` does in a column of text or bytes that another program filled.
fn other_forms(cell: Cell<'static>) -> Vec<Cell<'static>> {
    let Ok(bytes) = cell.as_value().as_bytes() else { return vec![cell] };
    let mut forms = vec![Cell::Blob(bytes.to_vec().into())];
    if let Ok(text) = str::from_utf8(bytes) {
        forms.push(Cell::Text(text.to_owned().into()));
        forms.extend(
            text.strip_prefix("\\x")
                .and_then(|digits| hex::decode(digits).ok())
                .map(|bytes| Cell::Blob(bytes.into())),
        );
        forms.extend(text.parse().map(Cell::Integer).or_else(|_| text.parse().map(Cell::Real)));
    }
    forms
}
