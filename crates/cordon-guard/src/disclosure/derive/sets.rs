//! `UNION ALL`, and the constructs that release and clear nothing.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::{JoinType, NullEquality};
use datafusion::logical_expr::{Distinct, DistinctOn, Join, LogicalPlan, RecursiveQuery, Union, Unnest};

use super::join::equalities;
use super::{Derivation, Node, lost_track};
use crate::Result;
use crate::disclosure::facts::{Form, Rows, Value};

impl Derivation<'_> {
    /// Columns merge by position, and row conditions add up.
    pub(super) fn union(&mut self, plan: &LogicalPlan, union: &Union) -> Result<Node> {
        let (number, mut inputs) = (self.unions, Vec::new());
        self.unions += 1;
        for (branch, input) in union.inputs.iter().enumerate() {
            self.branches.push((number, branch));
            inputs.push(self.node(input)?);
            self.branches.pop();
        }
        let mut rows = together(&inputs);
        for position in 0..union.schema.fields().len() {
            let branches =
                inputs.iter().map(|input| input.rows.columns.get(position)).collect::<Option<Vec<_>>>();
            let types = inputs.iter().filter_map(|input| input.plan.schema().fields().get(position));
            let types: Vec<_> = types.map(|field| crate::table::plain_type(field.data_type())).collect();
            // To a float, say, a key would be rounded, and so no longer be as it is stored.
            let is_exact =
                types.iter().all(|ty| Some(ty) == types.first()) || types.iter().all(|ty| ty.is_integer());
            rows.columns.push(self.united(&branches.ok_or_else(lost_track)?, is_exact));
        }
        Ok(Node::new(plan, rows, inputs))
    }

    /// It is stored if it is so in every branch, with one owner and one label.
    fn united(&self, branches: &[&Value], is_exact: bool) -> Value {
        let merged = Value::merge(branches.iter().copied(), "UNION ALL");
        let stored = branches.iter().map(|branch| branch.stored_as()).collect::<Option<Vec<_>>>();
        let sources: BTreeSet<_> = stored.into_iter().flatten().flatten().cloned().collect();
        let owners: BTreeSet<_> =
            sources.iter().filter_map(|source| Some(&self.scan_of(source)?.table.owner)).collect();
        let is_stored =
            is_exact && owners.len() == 1 && branches.iter().all(|branch| branch.label == merged.label);
        Value { form: if is_stored { Form::Stored(sources) } else { Form::Other }, ..merged }
    }

    /// `INTERSECT` and `EXCEPT`.
    pub(super) fn semi_join(&mut self, plan: &LogicalPlan, join: &Join) -> Result<Node> {
        let left = match &*join.left {
            // The planner put that `DISTINCT` there, and it must not pass for one that releases its keys.
            LogicalPlan::Distinct(Distinct::All(input))
                if join.null_equality == NullEquality::NullEqualsNull =>
            {
                self.over(&join.left, input, |_, _| Ok(()))?
            }
            other => self.node(other)?,
        };
        let inputs = vec![left, self.node(&join.right)?];
        let mut both = together(&inputs);
        both.columns = inputs.iter().flat_map(|input| input.rows.columns.clone()).collect();
        let mut site = self.site(plan, Arc::new(join.left.schema().join(join.right.schema())?), both)?;
        let mut compared = Vec::new();
        for expr in equalities(join).iter().chain(&join.filter) {
            let columns =
                expr.column_refs().into_iter().map(|column| site.rows.columns.get(site.position(column)?));
            compared.extend(columns.collect::<Option<Vec<_>>>().ok_or_else(lost_track)?.into_iter().cloned());
            compared.push(self.value(expr, &site)?);
        }
        self.require_plaintext("INTERSECT or EXCEPT", &compared);

        let keeps_left = matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti);
        let kept = &inputs.get(usize::from(!keeps_left)).ok_or_else(lost_track)?.rows;
        let width = join.left.schema().fields().len();
        let right_columns = site.rows.columns.split_off(width);
        site.rows.columns = if keeps_left { site.rows.columns } else { right_columns };
        site.rows.traced.clone_from(&kept.traced);
        Ok(site.into_node(plan, inputs))
    }

    pub(super) fn distinct_on(&mut self, plan: &LogicalPlan, distinct: &DistinctOn) -> Result<Node> {
        self.over(plan, &distinct.input, |this, site| {
            let order = distinct.sort_expr.iter().flatten().map(|key| &key.expr);
            let keys = this.values(distinct.on_expr.iter().chain(order), site)?;
            this.require_plaintext("DISTINCT ON", &keys);
            // Like `LIMIT`, it keeps a row for what the other rows are.
            site.rows.blind_conditions("DISTINCT ON");
            site.rows.columns = this.values(&distinct.select_expr, site)?;
            Ok(())
        })
    }

    /// It is a join with generated rows.
    pub(super) fn unnest(&mut self, plan: &LogicalPlan, unnest: &Unnest) -> Result<Node> {
        self.over(plan, &unnest.input, |this, site| {
            let positions = unnest
                .list_type_columns
                .iter()
                .map(|(position, _)| position)
                .chain(&unnest.struct_type_columns);
            let unnested: Vec<_> =
                positions.filter_map(|position| site.rows.columns.get(*position)).cloned().collect();
            this.require_plaintext("unnest", &unnested);
            let columns =
                unnest.dependency_indices.iter().map(|position| site.rows.columns.get(*position).cloned());
            site.rows.columns = columns
                .map(|column| column.map(Value::detached))
                .collect::<Option<_>>()
                .ok_or_else(lost_track)?;
            let rows = &mut site.rows;
            rows.blind("unnest");
            (rows.contents.is_generated, rows.is_total) = (true, false);
            rows.traced.clear();
            Ok(())
        })
    }

    pub(super) fn recursion(&mut self, plan: &LogicalPlan, query: &RecursiveQuery) -> Result<Node> {
        let inputs = vec![self.node(&query.static_term)?, self.node(&query.recursive_term)?];
        let carried: Vec<_> =
            inputs.iter().flat_map(|input| &input.rows.columns).map(|value| self.read(value)).collect();
        self.require_plaintext("a recursive query", &carried);
        let value =
            Value { taint: carried.into_iter().find_map(|value| value.taint), ..Value::plain(Form::Other) };
        let mut rows = Rows { columns: vec![value; plan.schema().fields().len()], ..together(&inputs) };
        rows.blind_conditions("a recursive query");
        rows.contents.is_generated = true;
        rows.traced.clear();
        Ok(Node::new(plan, rows, inputs))
    }
}

/// All that is known of `inputs`, but for their columns.
fn together(inputs: &[Node]) -> Rows {
    let mut rows = Rows::default();
    for input in inputs {
        rows.conditions.extend(input.rows.conditions.iter().cloned());
        rows.traced.extend(&input.rows.traced);
        rows.contents.add(&input.rows.contents);
    }
    rows
}
