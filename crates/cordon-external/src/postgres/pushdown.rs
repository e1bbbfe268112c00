//! The part of a predicate that the server may evaluate.
//!
//! It sees hidden rows, so it gets only comparisons of a column with a constant, which cannot fail. What it
//! gets may let too many rows through, but never loses one. So where it might compare differently than
//! Arrow, the comparison is left out.

use cordon_files::CopyFormat;
use cordon_policy::quote_always;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::utils::{split_binary, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use tokio_postgres::types::Type;

use super::types::RemoteColumn;

/// The protocol counts parameters in 16 bits.
const MAX_VALUES: usize = 30_000;
/// Stands for a parameter until they are numbered. No name can hold it.
const SLOT: char = '\0';

/// SQL, and the text of its parameters.
#[derive(Default)]
pub(super) struct Condition {
    sql: String,
    pub(super) values: Vec<String>,
}

pub(super) struct Translator<'a> {
    pub(super) columns: &'a [RemoteColumn],
    pub(super) is_utf8: bool,
}

impl Translator<'_> {
    /// A condition that every row which passes all of `predicates` passes too, if there is a useful one.
    pub(super) fn all<'e>(&self, predicates: impl IntoIterator<Item = &'e Expr>) -> Option<Condition> {
        Condition::join(predicates.into_iter().filter_map(|part| self.condition(part)).collect(), " AND ")
    }

    fn condition(&self, predicate: &Expr) -> Option<Condition> {
        use Operator::{And, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
        let test = |column: &Expr, test: &str| {
            Some(Condition {
                sql: format!("{} {test}", quote_always(&self.column(column)?.name)),
                values: Vec::new(),
            })
        };
        let is_boolean = |column: &Expr| self.column(column).is_some_and(|column| column.ty == Type::BOOL);
        match predicate {
            Expr::BinaryExpr(BinaryExpr { op: And, .. }) => self.all(split_conjunction(predicate)),
            Expr::BinaryExpr(BinaryExpr { op: Or, .. }) => {
                let parts = split_binary(predicate, Or).into_iter().map(|part| self.condition(part));
                Condition::join(parts.collect::<Option<_>>()?, " OR ")
            }
            Expr::BinaryExpr(BinaryExpr { left, op: op @ (Eq | NotEq | Lt | LtEq | Gt | GtEq), right }) => {
                match self.column(left) {
                    Some(column) => self.comparison(column, *op, [&**right]),
                    None => self.comparison(self.column(right)?, op.swap()?, [&**left]),
                }
            }
            Expr::InList(list) if !list.negated => self.comparison(self.column(&list.expr)?, Eq, &list.list),
            // To the server, a composite value is NULL or not by its fields.
            Expr::IsNull(column) => test(column, "IS NULL"),
            Expr::IsNotNull(column) => test(column, "IS DISTINCT FROM NULL"),
            Expr::Column(_) if is_boolean(predicate) => test(predicate, "IS TRUE"),
            Expr::Not(column) if is_boolean(column) => test(column, "IS FALSE"),
            _ => None,
        }
    }

    /// With several `values`, `op` is equality with any.
    fn comparison<'e>(
        &self,
        column: &RemoteColumn,
        op: Operator,
        values: impl IntoIterator<Item = &'e Expr>,
    ) -> Option<Condition> {
        // Under any collation, what has the same bytes is equal. Only "C" also orders by them.
        let collation = match column.ty {
            Type::TEXT | Type::VARCHAR if op != Operator::Eq => self.is_utf8.then_some(" COLLATE \"C\"")?,
            Type::BPCHAR if op != Operator::Eq => return None,
            _ => "",
        };
        let values = values.into_iter().map(|value| self.text(column, value.as_literal()?));
        let values: Vec<_> = values.collect::<Option<_>>()?;
        let test = match values.len() {
            0 => return None,
            1 => format!("{op} {SLOT}"),
            count => format!("IN ({})", vec![SLOT.to_string(); count].join(", ")),
        };
        Some(Condition { sql: format!("{}{collation} {test}", quote_always(&column.name)), values })
    }

    /// `value` as the server reads it, if that is sure to read it, and as the same value.
    fn text(&self, column: &RemoteColumn, value: &ScalarValue) -> Option<String> {
        // The table may have declared another type, or the server's may have changed.
        (value.data_type() == column.data_type()).then_some(())?;
        let text = CopyFormat::spell(&value.to_array().ok()?).ok()?.iter().flatten().next()?.to_owned();
        let is_same = match column.ty {
            Type::BOOL | Type::INT2 | Type::INT4 | Type::INT8 | Type::NUMERIC | Type::BYTEA => true,
            Type::TEXT | Type::VARCHAR | Type::BPCHAR => {
                !text.contains('\0') && (self.is_utf8 || text.is_ascii())
            }
            // The two zeros and the NaNs are ordered differently.
            Type::FLOAT4 => matches!(value, ScalarValue::Float32(Some(number)) if number.is_normal()),
            Type::FLOAT8 => matches!(value, ScalarValue::Float64(Some(number)) if number.is_normal()),
            Type::DATE | Type::TIMESTAMP | Type::TIMESTAMPTZ => {
                has_form(text.get(.."0000-".len())?, "0000-")
                    && !text.starts_with("0000")
                    && !text.ends_with("BC")
            }
            Type::UUID => has_form(&text, "ffffffff-ffff-ffff-ffff-ffffffffffff"),
            _ => false,
        };
        is_same.then_some(text)
    }

    fn column(&self, expr: &Expr) -> Option<&RemoteColumn> {
        let name = &expr.try_as_col()?.name;
        self.columns.iter().find(|column| column.name == *name)
    }
}

impl Condition {
    fn join(parts: Vec<Self>, operator: &str) -> Option<Self> {
        let sql =
            format!("({})", parts.iter().map(|part| part.sql.as_str()).collect::<Vec<_>>().join(operator));
        let values: Vec<_> =
            (!parts.is_empty()).then_some(parts)?.into_iter().flat_map(|part| part.values).collect();
        (values.len() <= MAX_VALUES).then_some(Self { sql, values })
    }

    /// With `$1`, `$2` and so on for the values.
    pub(super) fn sql(&self) -> String {
        let numbered =
            |(number, piece)| if number == 0 { String::from(piece) } else { format!("${number}{piece}") };
        self.sql.split(SLOT).enumerate().map(numbered).collect()
    }
}

/// In `form`, 0 stands for a decimal digit and f for a hexadecimal one in lower case.
fn has_form(text: &str, form: &str) -> bool {
    text.len() == form.len()
        && text.bytes().zip(form.bytes()).all(|pair| match pair {
            (b'0'..=b'9', b'0' | b'f') | (b'a'..=b'f', b'f') => true,
            (byte, wanted) => byte == wanted,
        })
}
