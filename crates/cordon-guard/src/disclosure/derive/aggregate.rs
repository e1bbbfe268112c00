//! `GROUP BY`, `DISTINCT` and aggregates: what they release and clear, and so which scans they rely on.

use std::collections::BTreeSet;

use cordon_policy::disclosure::{Constraint, Label};
use datafusion::logical_expr::expr::{AggregateFunction, AggregateFunctionParams};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan};

use super::expression::Site;
use super::{Derivation, Node, lost_track};
use crate::Result;
use crate::disclosure::facts::{Condition, Construct, Form, Rows, ScanId, Value};
use crate::disclosure::refusal::Refusal;

const SUMMARIES: [&str; 9] = ["sum", "avg", "min", "max", "median", "stddev", "stddev_pop", "var", "var_pop"];
/// Of the other aggregates, how those start that give one value, and so cannot list a group's members.
const STATISTICS: [&str; 11] = [
    "approx_",
    "bit_",
    "bool_",
    "corr",
    "covar",
    "first_",
    "grouping",
    "last_",
    "nth_",
    "percentile_",
    "regr_",
];
const LISTING: Construct = "a grouping with an aggregate that could list each group's members";
const UNCOUNTED: Construct = "an aggregation that cannot count the rows behind it";

/// What an aggregation must count before it shows anything.
#[derive(Default)]
pub(in crate::disclosure) struct Threshold {
    /// The scans that it relies on, of each of which a group needs enough rows.
    pub(in crate::disclosure) scans: BTreeSet<ScanId>,
    /// One for each aggregate.
    pub(in crate::disclosure) needs: Vec<Need>,
}

pub(in crate::disclosure) enum Need {
    /// It is a plain count of all rows, which stands whatever their number.
    Nothing,
    Group,
    /// Besides, enough rows of these scans must pass its `FILTER` with an argument that is not NULL.
    OwnRows(BTreeSet<ScanId>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Summary,
    Count,
    Other,
}

/// One aggregate, before any row condition is cleared.
struct Call {
    kind: Kind,
    value: Value,
    /// The scans whose labels it released.
    released: BTreeSet<ScanId>,
    /// Those of its `FILTER`.
    conditions: Vec<Condition>,
    /// `COUNT(*)` or that of a bare stored column, without `DISTINCT` or `FILTER`.
    is_plain_count: bool,
    is_volatile: bool,
}

impl Derivation<'_> {
    pub(super) fn aggregate(&mut self, plan: &LogicalPlan, aggregate: &Aggregate) -> Result<Node> {
        let input = self.node(&aggregate.input)?;
        let mut site = self.site(plan, input.plan.schema().clone(), input.rows.clone())?;
        if matches!(aggregate.group_expr.first(), Some(Expr::GroupingSet(_))) {
            self.grouping_sets(aggregate, &mut site)?;
            return Ok(site.into_node(plan, vec![input]));
        }
        let written = self.values(&aggregate.group_expr, &site)?;
        let keys = if lists_members(aggregate)? {
            let through = |key: &Value| Some(LISTING).filter(|_| !key.is_plaintext());
            written.iter().map(|key| Value { through: through(key), ..key.clone() }).collect()
        } else {
            grouping_keys(&written, &site.rows)
        };
        // A key that is released is PLAINTEXT as an argument too.
        for (expr, key) in aggregate.group_expr.iter().zip(&keys) {
            let position = expr.try_as_col().and_then(|column| site.position(column));
            if let Some(column) = position.and_then(|position| site.rows.columns.get_mut(position)) {
                column.clone_from(key);
            }
        }
        let released = if keys.iter().all(Value::is_plaintext) { &aggregate.group_expr[..] } else { &[] };
        let calls = aggregate.aggr_expr.iter().map(|call| self.call(call, &keys, released, &site));
        let calls = calls.collect::<Result<_>>()?;
        let threshold = self.grouped(&written, keys, calls, &mut site.rows);
        Ok(Node { threshold, ..site.into_node(plan, vec![input]) })
    }

    /// `DISTINCT` and `UNION` group by every column.
    pub(super) fn distinct(&mut self, plan: &LogicalPlan, input: &LogicalPlan) -> Result<Node> {
        let input = self.node(input)?;
        let mut rows = input.rows.clone();
        let written: Vec<_> = input.rows.columns.iter().map(|column| self.read(column)).collect();
        let threshold = self.grouped(&written, grouping_keys(&written, &rows), Vec::new(), &mut rows);
        Ok(Node { threshold, ..Node::new(plan, rows, vec![input]) })
    }

    /// Turns `rows` into the groups: clears the row conditions that the `calls` can, and says what must be counted.
    fn grouped(
        &mut self,
        written: &[Value],
        keys: Vec<Value>,
        calls: Vec<Call>,
        rows: &mut Rows,
    ) -> Threshold {
        let is_total = keys.is_empty();
        let mut scans: BTreeSet<_> = written
            .iter()
            .zip(&keys)
            .filter(|(_, key)| key.is_plaintext())
            .flat_map(|(key, _)| key.scans())
            .collect();
        let unreleased = keys.iter().filter(|key| !key.is_plaintext());
        let own: Vec<_> =
            unreleased.map(|key| Condition { clause: "GROUP BY or DISTINCT", value: key.clone() }).collect();

        let may_clear =
            if calls.is_empty() { own.is_empty() } else { calls.iter().all(|call| call.kind != Kind::Other) };
        let only_counts = !calls.is_empty() && calls.iter().all(|call| call.kind == Kind::Count);
        let is_cleared = |Condition { value, .. }: &Condition| {
            let has_release = [Constraint::Group, Constraint::Aggregate, Constraint::Compare]
                .iter()
                .any(|release| value.label.has(*release));
            may_clear && rows.traces(value) && (has_release || (only_counts && value.is_countable()))
        };
        let filters = calls.iter().flat_map(|call| &call.conditions);
        let (cleared, remaining): (Vec<_>, Vec<_>) =
            rows.conditions.iter().chain(&own).chain(filters).cloned().partition(is_cleared);
        scans.extend(cleared.iter().flat_map(|condition| condition.value.scans()));
        scans.extend(calls.iter().flat_map(|call| &call.released));

        let mut needs = Vec::new();
        for call in &calls {
            let of_filter = call
                .conditions
                .iter()
                .filter(|condition| is_cleared(condition))
                .flat_map(|condition| condition.value.scans());
            let own_rows: BTreeSet<_> = of_filter.chain(call.released.iter().copied()).collect();
            needs.push(match () {
                () if scans.is_empty() || (call.is_plain_count && is_total && cleared.is_empty()) => {
                    Need::Nothing
                }
                () if call.is_plain_count || own_rows.is_empty() => Need::Group,
                () => Need::OwnRows(own_rows),
            });
            // The rows that are counted would not be the ones that are summed.
            if call.is_volatile && matches!(needs.last(), Some(Need::OwnRows(_))) {
                self.refusals.push(Refusal::Construct("random() inside an aggregate"));
            }
        }
        if is_total && needs.iter().all(|need| matches!(need, Need::Nothing)) {
            scans.clear();
        }
        self.counted.extend(&scans);
        rows.columns = keys.into_iter().chain(calls.into_iter().map(|call| call.value)).collect();
        rows.conditions = remaining;
        rows.is_total |= is_total;
        Threshold { scans, needs }
    }

    /// `released` are the grouping `keys` as they were written, if they became PLAINTEXT.
    fn call(&mut self, expr: &Expr, keys: &[Value], released: &[Expr], site: &Site) -> Result<Call> {
        let AggregateFunction { func, params } = as_call(expr)?;
        let AggregateFunctionParams { args, distinct, filter, order_by, null_treatment: _ } = params;
        let mut arguments = self.values(args, site)?;
        arguments
            .iter_mut()
            .zip(args)
            .filter(|(_, expr)| is_among(expr, released))
            .for_each(|(value, _)| value.release());
        let order = self.values(order_by.iter().map(|key| &key.expr), site)?;
        let argument =
            if let [one] = &arguments[..] { one.clone() } else { Value::merge(&arguments, "an aggregate") };

        let kind = match func.name() {
            _ if !order.iter().all(Value::is_plaintext) => Kind::Other,
            "count" => Kind::Count,
            name if SUMMARIES.contains(&name) => Kind::Summary,
            _ => Kind::Other,
        };
        let may_release =
            argument.label.allows(Constraint::Aggregate) || (kind == Kind::Count && argument.is_countable());
        let mut value = match kind {
            Kind::Other => {
                let mut inputs = [arguments, order, self.values(filter.as_deref(), site)?].concat();
                // It tells of the rows in the group, and so of whatever put them there.
                inputs.extend(
                    site.rows.conditions.iter().map(|condition| &condition.value).chain(keys).cloned(),
                );
                Value::unless_plaintext(&inputs, "an aggregate that is no summary")
            }
            _ if may_release && site.rows.traces(&argument) => {
                Value { taint: argument.taint.clone(), ..Value::plain(Form::Other) }
            }
            _ if may_release => argument.clone().blinded(UNCOUNTED),
            Kind::Summary if argument.label.has(Constraint::Compare) => Value {
                label: Label::only(Constraint::Compare),
                through: Some("a summary"),
                ..argument.clone()
            },
            Kind::Summary => argument.clone().blinded("a summary"),
            Kind::Count => argument.clone().blinded("COUNT"),
        };
        value = value.detached();
        Ok(Call {
            kind,
            released: argument.scans().filter(|_| value.is_plaintext()).collect(),
            value,
            conditions: self.conditions(
                "FILTER",
                filter.iter().flat_map(|filter| split_conjunction(filter)),
                site,
            )?,
            is_plain_count: kind == Kind::Count
                && !distinct
                && filter.is_none()
                && matches!(argument.form, Form::Constant | Form::Stored(_)),
            is_volatile: expr.is_volatile(),
        })
    }

    /// They release and clear nothing, since a total would give away the groups that were dropped.
    fn grouping_sets(&mut self, aggregate: &Aggregate, site: &mut Site) -> Result<()> {
        const CONSTRUCT: Construct = "ROLLUP, CUBE or GROUPING SETS";
        let mut operands = Vec::new();
        for set in &aggregate.group_expr {
            let Expr::GroupingSet(set) = set else { return Err(lost_track()) };
            operands.extend(self.values(set.distinct_expr(), site)?);
        }
        for call in &aggregate.aggr_expr {
            let params = &as_call(call)?.params;
            let order = params.order_by.iter().map(|key| &key.expr);
            operands
                .extend(self.values(params.args.iter().chain(params.filter.as_deref()).chain(order), site)?);
        }
        self.require_plaintext(CONSTRUCT, &operands);
        let value = Value {
            taint: operands.into_iter().find_map(|operand| operand.taint),
            ..Value::plain(Form::Other)
        };
        site.rows.columns = vec![value; aggregate.schema.fields().len()];
        site.rows.blind_conditions(CONSTRUCT);
        site.rows.traced.clear();
        site.rows.is_total = false;
        Ok(())
    }
}

/// Whether an aggregate such as `string_agg` could name each member of a group, and so give its key.
fn lists_members(aggregate: &Aggregate) -> Result<bool> {
    let calls = aggregate.aggr_expr.iter().map(as_call).collect::<Result<Vec<_>>>()?;
    Ok(calls.into_iter().any(|AggregateFunction { func, params }| {
        let name = func.name();
        let is_one_number = name == "count"
            || SUMMARIES.contains(&name)
            || STATISTICS.iter().any(|known| name.starts_with(known));
        let tells_of_rows =
            |argument: &Expr| argument.any_column_refs() && !is_among(argument, &aggregate.group_expr);
        !is_one_number && params.args.iter().any(tells_of_rows)
    }))
}

fn is_among(argument: &Expr, keys: &[Expr]) -> bool {
    keys.contains(&argument.clone().unalias())
}

/// The keys become PLAINTEXT all together, if each is PLAINTEXT or has GROUP, or else none does.
fn grouping_keys(written: &[Value], rows: &Rows) -> Vec<Value> {
    let mut keys = written.to_vec();
    if keys.iter().all(|key| key.label.allows(Constraint::Group)) {
        let can_count = keys.iter().all(|key| rows.traces(key));
        keys.iter_mut().for_each(|key| if can_count { key.release() } else { key.blind(UNCOUNTED) });
    }
    keys
}

pub(in crate::disclosure) fn as_call(expr: &Expr) -> Result<&AggregateFunction> {
    match expr {
        Expr::Alias(alias) => as_call(&alias.expr),
        Expr::AggregateFunction(call) => Ok(call),
        _ => Err(lost_track()),
    }
}
