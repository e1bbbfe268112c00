//! Expressions: constants, comparisons, and everything else.

use std::sync::Arc;

use cordon_policy::disclosure::Constraint;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchemaRef};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, Subquery, Volatility};

use super::{Derivation, Node, lost_track};
use crate::Result;
use crate::disclosure::facts::{Construct, Form, Rows, Value};
use crate::disclosure::refusal::Refusal;
use crate::table::fenced;

/// The functions that may take a protected value. `docs/disclosure.md` lists them too.
const FUNCTIONS: &str = "
    abs ceil exp floor isnan ln log10 log2 power round signum sqrt trunc
    coalesce greatest least nullif nvl nvl2
    btrim character_length concat concat_ws contains ends_with initcap left lower ltrim octet_length
    reverse right rtrim split_part starts_with strpos substr upper
    date_part date_trunc
    mask_bucket mask_email mask_redact mask_show_first mask_show_last
";

/// The rows over which a node's expressions are computed, with the subqueries in those.
pub(super) struct Site {
    pub(super) schema: DFSchemaRef,
    pub(super) rows: Rows,
    pub(super) subqueries: Vec<(Arc<LogicalPlan>, Node)>,
}

impl Site {
    pub(super) fn into_node(self, plan: &LogicalPlan, inputs: Vec<Node>) -> Node {
        Node { subqueries: self.subqueries, ..Node::new(plan, self.rows, inputs) }
    }

    pub(super) fn position(&self, column: &Column) -> Option<usize> {
        self.schema.maybe_index_of_column(column)
    }

    fn subquery(&self, subquery: &Subquery) -> Result<&Rows> {
        let found = self.subqueries.iter().find(|(plan, _)| Arc::ptr_eq(plan, &subquery.subquery));
        found.map(|(_, node)| &node.rows).ok_or_else(lost_track)
    }

    fn column_of(&self, subquery: &Subquery) -> Result<Value> {
        Ok(Value::merge(&self.subquery(subquery)?.columns, "a subquery").detached())
    }
}

impl Derivation<'_> {
    pub(super) fn values<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        site: &Site,
    ) -> Result<Vec<Value>> {
        exprs.into_iter().map(|expr| self.value(expr, site)).collect()
    }

    pub(super) fn value(&mut self, expr: &Expr, site: &Site) -> Result<Value> {
        use Expr as E;
        Ok(match expr {
            E::Alias(alias) => self.value(&alias.expr, site)?,
            E::Literal(..) | E::Placeholder(_) => Value::plain(Form::Constant),
            E::Column(column) => self
                .read(site.position(column).and_then(|at| site.rows.columns.get(at)).ok_or_else(lost_track)?),
            E::OuterReferenceColumn(_, column) => {
                let mut outer = self.outer.iter().rev();
                let value = outer
                    .find_map(|(schema, values)| values.get(schema.maybe_index_of_column(column)?).cloned());
                self.read(&value.ok_or_else(lost_track)?)
                    .blinded("a subquery's reference to the query around it")
                    .detached()
            }

            E::BinaryExpr(BinaryExpr { op, .. }) if is_comparison(*op) => {
                let sides = self.operands(expr, site)?;
                let is_equality = *op == Operator::Eq && sides.iter().all(|side| side.stored_as().is_some());
                let compared = compare(&sides);
                if is_equality { Value { form: Form::Equality, ..compared } } else { compared }
            }
            E::Between(_) | E::InList(_) => compare(&self.operands(expr, site)?),
            E::InSubquery(is_in) => {
                compare(&[self.value(&is_in.expr, site)?, site.column_of(&is_in.subquery)?])
            }
            E::ScalarSubquery(subquery) => site.column_of(subquery)?,
            E::Exists(_) => Value::plain(Form::Other),

            E::ScalarFunction(call) => self.function(call, site)?,
            E::Case(_) => self.merged(expr, "CASE", site)?,
            E::Cast(_) | E::TryCast(_) => self.merged(expr, "a cast", site)?,
            E::Like(_) | E::SimilarTo(_) => self.merged(expr, "a pattern match", site)?,
            E::IsNull(_) | E::IsNotNull(_) | E::IsUnknown(_) | E::IsNotUnknown(_) => {
                self.merged(expr, "IS NULL", site)?
            }
            E::IsTrue(_)
            | E::IsNotTrue(_)
            | E::IsFalse(_)
            | E::IsNotFalse(_)
            | E::Not(_)
            | E::Negative(_)
            | E::BinaryExpr(_) => self.merged(expr, "an operator", site)?,

            E::SetComparison(comparison) => {
                if site.rows.contents.is_constrained {
                    self.refusals.push(Refusal::Construct("ANY or ALL"));
                }
                Value::merge(
                    &[self.value(&comparison.expr, site)?, site.column_of(&comparison.subquery)?],
                    "ANY or ALL",
                )
            }
            E::HigherOrderFunction(_) | E::Lambda(_) | E::LambdaVariable(_) => {
                self.hazard = Some("a lambda");
                self.merged(expr, "a lambda", site)?.detached()
            }
            // The first three have nodes of their own, which take them apart.
            #[expect(deprecated, reason = "each kind is listed, so that a new one does not compile")]
            E::AggregateFunction(_)
            | E::WindowFunction(_)
            | E::GroupingSet(_)
            | E::Unnest(_)
            | E::ScalarVariable(..)
            | E::Wildcard { .. } => {
                return Err(lost_track());
            }
        })
    }

    /// Notes that the plan computes on `value`.
    pub(super) fn read(&mut self, value: &Value) -> Value {
        self.reads_protected |= value.taint.is_some();
        self.read.extend(value.stored_as().into_iter().flatten().cloned());
        value.clone()
    }

    fn function(&mut self, call: &ScalarFunction, site: &Site) -> Result<Value> {
        if let Some(rule) = fenced(&call.func) {
            return self.value(rule, site);
        }
        let mut value = Value::merge(&self.values(&call.args, site)?, "a function");
        if call.func.signature().volatility == Volatility::Volatile {
            value.form = Form::Other;
        }
        if call.name() == "set_config" {
            self.hazard = Some("set_config");
        }
        let is_listed = FUNCTIONS.split_whitespace().any(|name| name == call.name());
        let beside = site.rows.conditions.first().filter(|_| call.args.iter().any(Expr::any_column_refs));
        let exposed = value.taint.as_ref().or_else(|| beside?.value.taint.as_ref());
        if let Some(source) = exposed.filter(|_| !is_listed) {
            self.refusals.push(Refusal::Function(call.name().into(), source.clone()));
        }
        Ok(value)
    }

    fn merged(&mut self, expr: &Expr, construct: Construct, site: &Site) -> Result<Value> {
        Ok(Value::merge(&self.operands(expr, site)?, construct))
    }

    fn operands(&mut self, expr: &Expr, site: &Site) -> Result<Vec<Value>> {
        let mut operands = Vec::new();
        expr.apply_children(|child| {
            operands.push(self.value(child, site)?);
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(operands)
    }
}

/// PLAINTEXT if each side is PLAINTEXT or has COMPARE, and else the merge.
fn compare(sides: &[Value]) -> Value {
    let mut compared = Value::merge(sides, "a comparison");
    if sides.iter().all(|side| side.label.allows(Constraint::Compare)) {
        compared.release();
    }
    compared
}

fn is_comparison(operator: Operator) -> bool {
    use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
    matches!(operator, Lt | LtEq | Eq | NotEq | GtEq | Gt)
}
