//! The derivation table, with one rule for each kind of plan node.
//!
//! It never stops at a refusal, so that an explanation can show the labels of the whole plan.

mod aggregate;
mod expression;
mod join;
mod scan;
mod sets;
mod subquery;
mod window;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cordon_policy::disclosure::Label;
use datafusion::common::DFSchemaRef;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Distinct, Expr, Filter, LogicalPlan, Sort};

pub(super) use self::aggregate::{Need, Threshold, as_call};
use self::expression::Site;
pub(super) use self::scan::Scan;
use super::facts::{Condition, Construct, Form, Rows, ScanId, Source, Value};
use super::refusal::Refusal;
use crate::syntax::display_name;
use crate::{Error, Result, SqlState};

/// Labels to take in place of the granted ones, by table and column.
pub(super) type Supposed = BTreeMap<(String, Arc<str>), Label>;

/// A plan with all its labels.
pub(crate) struct Derived {
    pub(crate) root: Node,
    pub(super) scans: Vec<Scan>,
    /// Why it may not run, from the innermost cause outward.
    pub(super) refusals: Vec<Refusal>,
    /// The columns of constrained tables that some expression names.
    pub(super) read: BTreeSet<Source>,
    /// The scans that some aggregation counts.
    pub(super) counted: BTreeSet<ScanId>,
    pub(super) reads_protected: bool,
}

/// A node of the plan, with what is known of its output.
pub(crate) struct Node {
    pub(crate) plan: LogicalPlan,
    pub(super) rows: Rows,
    /// For the scan of a view, its expansion.
    pub(crate) inputs: Vec<Node>,
    /// Each with the plan by which its expression holds it.
    pub(crate) subqueries: Vec<(Arc<LogicalPlan>, Node)>,
    /// If it aggregates.
    pub(super) threshold: Threshold,
}

struct Derivation<'a> {
    supposed: &'a Supposed,
    scans: Vec<Scan>,
    refusals: Vec<Refusal>,
    read: BTreeSet<Source>,
    counted: BTreeSet<ScanId>,
    reads_protected: bool,
    /// What cannot be made harmless in a query that reads a protected column, if the plan has any.
    hazard: Option<Construct>,
    /// The relations around the subquery that is being derived, innermost last.
    outer: Vec<(DFSchemaRef, Vec<Value>)>,
    /// The `UNION ALL` branches around it, each as the number of its union and its own.
    branches: Vec<(usize, usize)>,
    unions: usize,
    /// Whether it runs once for each generated row.
    is_per_guess: bool,
}

impl Derived {
    pub(crate) fn of(plan: &LogicalPlan) -> Result<Self> {
        Self::supposing(plan, &Supposed::new())
    }

    /// A query runs only if every result column is PLAINTEXT and no row condition remains.
    pub(super) fn supposing(plan: &LogicalPlan, supposed: &Supposed) -> Result<Self> {
        let mut derivation = Derivation::new(supposed);
        let root = derivation.node(plan)?;
        let Derivation { scans, mut refusals, read, counted, reads_protected, hazard, .. } = derivation;
        refusals.extend(hazard.filter(|_| reads_protected).map(Refusal::Construct));
        let results =
            plan.schema().fields().iter().zip(&root.rows.columns).filter(|(_, value)| !value.is_plaintext());
        refusals.extend(
            results.map(|(field, value)| Refusal::Result(display_name(field.name()).into(), value.clone())),
        );
        refusals.extend(root.rows.conditions.iter().cloned().map(Refusal::Condition));
        Ok(Self { root, scans, refusals, read, counted, reads_protected })
    }

    pub(super) fn scan(&self, id: ScanId) -> Result<&Scan> {
        self.scans.get(id.0).ok_or_else(lost_track)
    }
}

impl Node {
    fn new(plan: &LogicalPlan, rows: Rows, inputs: Vec<Self>) -> Self {
        Self { plan: plan.clone(), rows, inputs, subqueries: Vec::new(), threshold: Threshold::default() }
    }
}

impl<'a> Derivation<'a> {
    fn new(supposed: &'a Supposed) -> Self {
        Self {
            supposed,
            scans: Vec::new(),
            refusals: Vec::new(),
            read: BTreeSet::new(),
            counted: BTreeSet::new(),
            reads_protected: false,
            hazard: None,
            outer: Vec::new(),
            branches: Vec::new(),
            unions: 0,
            is_per_guess: false,
        }
    }

    fn node(&mut self, plan: &LogicalPlan) -> Result<Node> {
        use LogicalPlan as P;
        let node = match plan {
            P::TableScan(scan) => self.scan(plan, scan),
            P::Values(_) | P::EmptyRelation(_) => self.constant_rows(plan),
            P::SubqueryAlias(alias) => self.over(plan, &alias.input, |_, _| Ok(())),
            P::Repartition(repartition) => self.over(plan, &repartition.input, |_, _| Ok(())),
            P::Projection(projection) => self.over(plan, &projection.input, |this, site| {
                site.rows.columns = this.values(&projection.expr, site)?;
                Ok(())
            }),
            P::Filter(filter) => self.filter(plan, filter),
            P::Sort(sort) => self.over(plan, &sort.input, |this, site| this.sort(sort, site)),
            P::Limit(limit) => self.over(plan, &limit.input, |this, site| {
                let bounds =
                    this.values(limit.skip.iter().chain(&limit.fetch).map(|bound| &**bound), site)?;
                this.require_plaintext("LIMIT", &bounds);
                site.rows.blind_conditions("LIMIT");
                Ok(())
            }),
            P::Join(join) => self.join(plan, join, &mut Vec::new()),
            P::Aggregate(aggregate) => self.aggregate(plan, aggregate),
            P::Distinct(Distinct::All(input)) => self.distinct(plan, input),
            P::Distinct(Distinct::On(distinct)) => self.distinct_on(plan, distinct),
            P::Window(window) => self.over(plan, &window.input, |this, site| this.window(window, site)),
            P::Union(union) => self.union(plan, union),
            P::Unnest(unnest) => self.unnest(plan, unnest),
            P::RecursiveQuery(query) => self.recursion(plan, query),
            // It stands here for the right side of a `LATERAL` join, which is judged there.
            P::Subquery(lateral) => {
                let input = self.node(&lateral.subquery)?;
                Ok(Node::new(plan, input.rows.clone(), vec![input]))
            }
            P::Statement(_) | P::Explain(_) | P::Analyze(_) | P::Extension(_) => Err(lost_track()),
            P::Dml(_) | P::Ddl(_) | P::Copy(_) | P::DescribeTable(_) => Err(lost_track()),
        }?;
        if node.rows.columns.len() == plan.schema().fields().len() { Ok(node) } else { Err(lost_track()) }
    }

    /// A node with one input, whose rows `rule` turns into its own.
    fn over(
        &mut self,
        plan: &LogicalPlan,
        input: &LogicalPlan,
        rule: impl FnOnce(&mut Self, &mut Site) -> Result<()>,
    ) -> Result<Node> {
        let input = self.node(input)?;
        let mut site = self.site(plan, input.plan.schema().clone(), input.rows.clone())?;
        rule(self, &mut site)?;
        Ok(site.into_node(plan, vec![input]))
    }

    /// `VALUES`, a `SELECT` without a table, or with columns but no source, the row that a rule judges.
    fn constant_rows(&mut self, plan: &LogicalPlan) -> Result<Node> {
        let mut rows = Rows::generated(plan.schema().fields().len());
        rows.contents.is_generated = matches!(plan, LogicalPlan::Values(_)) || rows.columns.is_empty();
        let site = self.site(plan, plan.schema().clone(), rows)?;
        let values = self.values(&plan.expressions(), &site)?;
        self.require_plaintext("VALUES", &values);
        Ok(site.into_node(plan, Vec::new()))
    }

    /// `WHERE` and `HAVING`. An inner join just below takes its own equalities first.
    fn filter(&mut self, plan: &LogicalPlan, filter: &Filter) -> Result<Node> {
        let mut conjuncts = split_conjunction(&filter.predicate);
        let input = self.offering(&filter.input, &mut conjuncts)?;
        let mut site = self.site(plan, input.plan.schema().clone(), input.rows.clone())?;
        let clause = if matches!(input.plan, LogicalPlan::Aggregate(_)) { "HAVING" } else { "WHERE" };
        let conditions = self.conditions(clause, conjuncts, &site)?;
        site.rows.conditions.extend(conditions);
        Ok(site.into_node(plan, vec![input]))
    }

    fn conditions<'e>(
        &mut self,
        clause: Construct,
        conjuncts: impl IntoIterator<Item = &'e Expr>,
        site: &Site,
    ) -> Result<Vec<Condition>> {
        Ok(self
            .values(conjuncts, site)?
            .into_iter()
            .filter_map(|value| Condition::of(clause, value))
            .collect())
    }

    fn sort(&mut self, sort: &Sort, site: &mut Site) -> Result<()> {
        let keys = self.values(sort.expr.iter().map(|key| &key.expr), site)?;
        self.refusals.extend(keys.into_iter().filter(|key| !key.may_sort()).map(Refusal::Order));
        if sort.fetch.is_some() {
            site.rows.blind_conditions("LIMIT");
        }
        Ok(())
    }

    /// For the constructs that release nothing.
    fn require_plaintext<'v>(&mut self, construct: Construct, values: impl IntoIterator<Item = &'v Value>) {
        let protected = values.into_iter().filter(|value| !value.is_plaintext());
        self.refusals.extend(protected.map(|value| Refusal::Operand(construct, value.clone())));
    }
}

/// A column that is NULL in some rows says by that which rows those are.
fn no_longer_constant(value: &mut Value) {
    if value.form == Form::Constant {
        value.form = Form::Other;
    }
}

pub(super) fn lost_track() -> Error {
    Error::new(SqlState::Refused, "the disclosure check cannot follow this query")
        .with_hint("write it more simply")
}
