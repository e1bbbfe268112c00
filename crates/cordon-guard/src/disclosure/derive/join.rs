//! Joins: which equalities are no row conditions, and what a key join releases.

use std::collections::BTreeSet;

use cordon_policy::disclosure::Constraint;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, JoinType};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Cast, Expr, ExprSchemable, Join, LogicalPlan, Operator, TryCast};

use super::expression::Site;
use super::{Derivation, Node, no_longer_constant};
use crate::Result;
use crate::disclosure::facts::{Rows, Source, Value};
use crate::disclosure::refusal::Refusal;

/// The left and the right key of a join equality.
type Keys = [Value; 2];

impl Derivation<'_> {
    /// `plan`, which if it is an inner join takes its join equalities out of `conjuncts` of the `WHERE` above.
    pub(super) fn offering(&mut self, plan: &LogicalPlan, conjuncts: &mut Vec<&Expr>) -> Result<Node> {
        match plan {
            LogicalPlan::Join(join) if join.join_type == JoinType::Inner => self.join(plan, join, conjuncts),
            _ => self.node(plan),
        }
    }

    pub(super) fn join(&mut self, plan: &LogicalPlan, join: &Join, offered: &mut Vec<&Expr>) -> Result<Node> {
        let may_be_null = match join.join_type {
            JoinType::Inner => [false, false],
            JoinType::Left => [false, true],
            JoinType::Right => [true, false],
            JoinType::Full => [true, true],
            JoinType::LeftSemi | JoinType::LeftAnti | JoinType::RightSemi | JoinType::RightAnti => {
                return self.semi_join(plan, join);
            }
            JoinType::LeftMark | JoinType::RightMark => return Err(super::lost_track()),
        };
        let [left, right] = self.sides(join, offered)?;
        let width = left.rows.columns.len();
        let mut site = self.site(plan, join.schema.clone(), joined(&left.rows, &right.rows))?;

        let using = equalities(join);
        let mut on: Vec<_> = using.iter().chain(join.filter.iter().flat_map(split_conjunction)).collect();
        let mut key_joins = self.take_equalities(&mut on, width, &site);
        key_joins.extend(self.take_equalities(offered, width, &site));
        key_joins.retain(|keys| self.is_key_join(keys));

        // Where no row is made up, the rest of `ON` is as good as a `WHERE`, which sees what is released.
        if join.join_type == JoinType::Inner {
            self.release_matches(&key_joins, &mut site.rows);
        }
        let conditions = self.conditions("ON", on, &site)?;
        site.rows.conditions.extend(conditions);

        let (left_columns, right_columns) = site.rows.columns.split_at_mut(width);
        for (side, columns) in [left_columns, right_columns]
            .into_iter()
            .enumerate()
            .filter(|(side, _)| may_be_null.get(*side) == Some(&true))
        {
            // Such a key shows only where it matched, unless its own side keeps every row too.
            let keys = key_joins
                .iter()
                .filter_map(|keys| keys.get(side)?.stored_as())
                .filter(|_| join.join_type != JoinType::Full);
            release(columns, &keys.flatten().cloned().collect());
            columns.iter_mut().for_each(no_longer_constant);
        }
        Ok(site.into_node(plan, vec![left, right]))
    }

    fn sides(&mut self, join: &Join, offered: &mut Vec<&Expr>) -> Result<[Node; 2]> {
        let left = self.offering(&join.left, offered)?;
        let is_lateral =
            matches!(*join.right, LogicalPlan::Subquery(_)) || !join.right.all_out_ref_exprs().is_empty();
        self.outer.push((join.left.schema().clone(), left.rows.columns.clone()));
        let right = self.offering(&join.right, offered)?;
        self.outer.pop();
        if is_lateral && (left.rows.contents.is_constrained || right.rows.contents.is_constrained) {
            self.refusals.push(Refusal::Construct("LATERAL"));
        }
        Ok([left, right])
    }

    fn take_equalities(&mut self, conjuncts: &mut Vec<&Expr>, width: usize, site: &Site) -> Vec<Keys> {
        let mut taken = Vec::new();
        conjuncts.retain(|conjunct| {
            self.join_equality(conjunct, width, site).map(|keys| taken.push(keys)).is_none()
        });
        taken
    }

    /// `x = y` on stored columns of two different tables on opposite sides, each PLAINTEXT or JOIN.
    fn join_equality(&mut self, conjunct: &Expr, width: usize, site: &Site) -> Option<Keys> {
        let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = conjunct else { return None };
        let mut positions = [key_position(left, site)?, key_position(right, site)?];
        positions.sort_unstable();
        let [Some(one), Some(other)] = positions.map(|position| site.rows.columns.get(position)) else {
            return None;
        };
        let tables = |key: &Value| -> Option<BTreeSet<_>> {
            key.stored_as()?.iter().map(|source| Some(&self.scan_of(source)?.table.name)).collect()
        };
        let is_equality = positions[0] < width
            && width <= positions[1]
            && tables(one)?.is_disjoint(&tables(other)?)
            && [one, other].iter().all(|key| key.label.allows(Constraint::Join))
            && compare_exactly(&left.get_type(&*site.schema).ok()?, &right.get_type(&*site.schema).ok()?);
        is_equality.then(|| [self.read(one), self.read(other)])
    }

    /// One owner's two JOIN columns would otherwise release each other.
    fn is_key_join(&self, [left, right]: &Keys) -> bool {
        let owner = |key: &Value| Some(&self.scan_of(key.stored_as()?.first()?)?.table.owner);
        left.is_plaintext() || right.is_plaintext() || owner(left) != owner(right)
    }

    /// An inner key join releases its keys and their scans' payload, and clears what reads only those.
    fn release_matches(&self, key_joins: &[Keys], rows: &mut Rows) {
        let mut released = BTreeSet::new();
        for key in key_joins.iter().flatten().filter_map(Value::stored_as).flatten() {
            let Some(scan) = self.scan_of(key) else { continue };
            // Any other key could match a great many strangers at once.
            if scan.label(&key.column).has(Constraint::Join)
                || scan.columns_with(Constraint::Join).next().is_none()
            {
                let payload = scan.columns_with(Constraint::Payload);
                released.extend(payload.map(|column| Source { scan: key.scan, column: column.into() }));
            }
            released.insert(key.clone());
        }
        release(&mut rows.columns, &released);
        rows.conditions.retain(|condition| {
            !(condition.value.is_row_wise && condition.value.causes.is_subset(&released))
        });
    }
}

/// The two sides together, before `ON` is judged.
fn joined(left: &Rows, right: &Rows) -> Rows {
    let mut rows = left.clone();
    rows.columns.extend(right.columns.iter().cloned());
    rows.conditions.extend(right.conditions.iter().cloned());
    rows.traced.extend(&right.traced);
    rows.is_total = left.is_total && right.is_total;
    let contents = |side: &Rows| {
        if side.is_total && !rows.is_total { side.contents.as_total() } else { side.contents.clone() }
    };
    let (mut all, other) = (contents(left), contents(right));
    if !left.is_total && !right.is_total {
        if all.is_generated || other.is_generated {
            rows.blind("a join with generated rows");
        } else if !all.constrained_tables.is_disjoint(&other.constrained_tables) {
            rows.blind("a join of a table with itself");
        }
    }
    all.add(&other);
    Rows { contents: all, ..rows }
}

/// Those of `USING` and of set operations.
pub(super) fn equalities(join: &Join) -> Vec<Expr> {
    join.on.iter().map(|(left, right)| left.clone().eq(right.clone())).collect()
}

fn release(columns: &mut [Value], sources: &BTreeSet<Source>) {
    let is_released = |value: &&mut Value| {
        value.is_row_wise && value.stored_as().is_some_and(|stored| stored.is_subset(sources))
    };
    columns.iter_mut().filter(is_released).for_each(Value::release);
}

/// The column of a key that is bare, under `lower`, `upper` or `trim`, or cast to a wider integer or to text.
fn key_position(key: &Expr, site: &Site) -> Option<usize> {
    match key {
        Expr::Column(column) => site.position(column),
        Expr::ScalarFunction(call)
            if let ("lower" | "upper" | "btrim", [text]) = (call.name(), &call.args[..]) =>
        {
            key_position(text, site)
        }
        Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field })
            if widens(expr, field.data_type(), &site.schema) =>
        {
            key_position(expr, site)
        }
        _ => None,
    }
}

fn widens(value: &Expr, to: &DataType, schema: &DFSchema) -> bool {
    value
        .get_type(schema)
        .is_ok_and(|from| to.is_string() || crate::disclosure::enforce::holds_every_integer(to, &from))
}

/// Whether the two are compared without rounding either, by which one guess would match many keys.
fn compare_exactly(left: &DataType, right: &DataType) -> bool {
    let is_exact = |ty: &DataType| ty.is_integer() || ty.is_decimal();
    let are = |one: &DataType, other: &DataType| {
        (is_exact(one) && is_exact(other))
            || (one.is_string() && (other.is_string() || other.is_integer()))
            || (one.is_floating() && other.is_floating())
            || (one.is_binary() && other.is_binary())
            || matches!((one, other), (DataType::Timestamp(..), DataType::Timestamp(..) | DataType::Date32))
    };
    let [left, right] = [left, right].map(crate::table::plain_type);
    left == right || are(&left, &right) || are(&right, &left)
}
