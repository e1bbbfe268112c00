//! `EXPLAIN`, as lines of text that hold nothing hidden from the caller.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Instant;

use cordon_policy::quote_name;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, displayable};
use futures::TryStreamExt;
use sqlparser::ast::Query;

use crate::cluster::Site;
use crate::disclosure::{Derived, Node};
use crate::planner::{Planner, Report};
use crate::table::{BarrierExec, Exposed};
use crate::{Result, SecuredPlan, SqlState};

/// How the query would run or, with `analyze`, how it did.
///
/// The physical plan depends on the sizes of tables and names their files. So it is shown only to
/// a caller who controls everything that the query reads.
pub async fn explain(plan: &SecuredPlan, analyze: bool) -> Result<Vec<String>> {
    let mut tree = Tree::default();
    tree.line(0, "Logical plan");
    tree.logical(1, &if plan.is_constrained() { plan.logical().clone() } else { plan.optimized()? });
    let physical = plan.physical().await?;
    let started = Instant::now();
    let rows = if analyze {
        Some(plan.run(physical.clone())?.try_fold(0, async |rows, batch| Ok(rows + batch.num_rows())).await?)
    } else {
        None
    };
    let is_open =
        !plan.is_constrained() && plan.tables().iter().all(|table| table.is_transparent_throughout());
    if is_open {
        tree.line(0, "Physical plan");
        tree.physical(1, &*physical.plan);
    }
    match &physical.site {
        Some(Site::Cluster(cluster)) => tree.line(0, format!("Runs on the cluster at {cluster}")),
        Some(Site::Here(reason)) if is_open => tree.line(0, format!("Runs on this machine: {reason}")),
        Some(Site::Here(_)) => tree.line(0, "Runs on this machine"),
        None => {}
    }
    if let Some(rows) = rows {
        tree.line(0, format!("Returned {rows} rows in {:.1?}", started.elapsed()));
    }
    Ok(tree.0)
}

/// The query as written, with the rules and the labels at each node, and the verdict. Nothing runs.
pub async fn explain_policy(
    planner: &mut Planner,
    query: Query,
    parameters: &[ScalarValue],
) -> Result<Vec<String>> {
    let mut tree = Tree::default();
    let verdict = async {
        let plan = planner.plan_statement(None, query, parameters).await?;
        let derived = Derived::of(&plan)?;
        tree.derived(0, &derived.root, &derived);
        tree.line(0, "Result:");
        derived.root.labels().for_each(|(name, label)| tree.line(1, format!("{name}: {label}")));
        planner.secure_statement(plan).map(drop)
    };
    match verdict.await {
        Ok(()) => tree.line(0, "Verdict: allowed"),
        Err(refusal) if matches!(refusal.state(), SqlState::Refused | SqlState::InvalidRule) => {
            tree.line(0, format!("Verdict: refused ({})", refusal.state().code()));
            for (heading, text) in
                [("Cause", Some(refusal.message())), ("Detail", refusal.detail()), ("Hint", refusal.hint())]
            {
                text.into_iter().for_each(|text| tree.line(1, format!("{heading}: {text}")));
            }
        }
        Err(mistake) => return Err(mistake),
    }
    Ok(tree.0)
}

#[derive(Default)]
struct Tree(Vec<String>);

impl Tree {
    fn line(&mut self, depth: usize, text: impl ToString) {
        self.0.push(format!("{}{}", "  ".repeat(depth), text.to_string().trim_end().replace('\0', "#")));
    }

    /// The line for `node` itself. Gives what governs it, if it is a table.
    fn heading(&mut self, depth: usize, node: &LogicalPlan) -> Option<Arc<Report>> {
        let table = if let LogicalPlan::TableScan(scan) = node { Exposed::of(scan) } else { None };
        let (report, text) = (table.and_then(|table| table.report().cloned()), node.display().to_string());
        let has_barrier = report.as_ref().is_some_and(|report| report.has_barrier);
        self.line(depth, if has_barrier { text.replacen("TableScan", "Barrier", 1) } else { text });
        report
    }

    fn logical(&mut self, depth: usize, node: &LogicalPlan) {
        self.heading(depth, node);
        let _ = node.apply_subqueries(|subquery| {
            self.logical(depth + 1, subquery);
            Ok(TreeNodeRecursion::Continue)
        });
        for input in node.inputs() {
            self.logical(depth + 1, input);
        }
    }

    fn derived(&mut self, depth: usize, node: &Node, derived: &Derived) {
        let report = self.heading(depth, &node.plan);
        report.iter().for_each(|report| self.rules(depth + 1, report));
        derived.describe(node).into_iter().for_each(|line| self.line(depth + 1, format!("| {line}")));
        for (_, subquery) in &node.subqueries {
            self.line(depth + 1, "Subquery:");
            self.derived(depth + 2, subquery, derived);
        }
        // What lies behind a view's barrier is told by its report, as far as the caller may know.
        for input in node.inputs.iter().filter(|_| report.is_none()) {
            self.derived(depth + 1, input, derived);
        }
    }

    fn rules(&mut self, depth: usize, table: &Report) {
        for rule in &table.rules {
            let mut line = rule.name.clone();
            if let Some(column) = &rule.column {
                let _ = write!(line, " on {}", quote_name(column));
            }
            if table.transparent {
                let _ = write!(line, ": {}", rule.text.split_whitespace().collect::<Vec<_>>().join(" "));
            }
            self.line(depth, line);
        }
        for read in table.reads.iter().map(|read| &read.table).filter(|_| table.transparent) {
            self.line(depth, format!("reads {} as {}", read.table, quote_name(read.identity.user())));
            self.rules(depth + 1, read);
        }
    }

    fn physical(&mut self, depth: usize, node: &dyn ExecutionPlan) {
        let mut line = displayable(node).one_line().to_string().trim_end().to_owned();
        if let Some(metrics) = node.metrics().filter(|metrics| metrics.iter().next().is_some()) {
            let _ = write!(
                line,
                ", metrics=[{}]",
                metrics.aggregate_by_name().sorted_for_display().timestamps_removed()
            );
        }
        self.line(depth, line);
        let inside = node.downcast_ref::<BarrierExec>().map(BarrierExec::inner);
        for input in node.children().into_iter().chain(inside) {
            self.physical(depth + 1, &**input);
        }
    }
}
