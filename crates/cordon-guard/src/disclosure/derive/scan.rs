//! Tables, where labels start, and views, which are expanded.

use std::sync::Arc;

use cordon_policy::disclosure::{Constraint, Label};
use datafusion::logical_expr::{LogicalPlan, TableScan};

use super::{Derivation, Node, lost_track};
use crate::Result;
use crate::catalog::ROW_ID;
use crate::disclosure::facts::{Contents, Rows, ScanId, Source, Value};
use crate::disclosure::{Nature, TableTerms};
use crate::table::Exposed;

pub(in crate::disclosure) struct Scan {
    /// With the labels that are supposed.
    pub(in crate::disclosure) table: Arc<TableTerms>,
    /// The `UNION ALL` branches that it lies in.
    branches: Vec<(usize, usize)>,
}

impl Scan {
    pub(in crate::disclosure) fn label(&self, column: &str) -> Label {
        self.table
            .party
            .as_ref()
            .map_or(Label::PLAINTEXT, |party| party.labels.get(column).copied().unwrap_or(Label::UNKNOWN))
    }

    pub(super) fn columns_with(&self, release: Constraint) -> impl Iterator<Item = &str> {
        let labels = self.table.party.iter().flat_map(|party| &party.labels);
        labels.filter(move |(_, label)| label.has(release)).map(|(column, _)| column.as_str())
    }

    /// Whether the two are one owner's, in different branches of one union.
    pub(in crate::disclosure) fn counts_with(&self, other: &Self) -> bool {
        let mut forks = self.branches.iter().zip(&other.branches);
        self.table.owner == other.table.owner
            && forks.any(|(one, other)| one.0 == other.0 && one.1 != other.1)
    }
}

impl Derivation<'_> {
    pub(super) fn scan(&mut self, plan: &LogicalPlan, scan: &TableScan) -> Result<Node> {
        if scan.projection.is_some() || !scan.filters.is_empty() {
            return Err(lost_track());
        }
        // What is no governed table is the work table of a recursion.
        let exposed = Exposed::of(scan);
        match exposed.as_deref().map(|exposed| (exposed, exposed.nature())) {
            None | Some((_, Nature::Generated)) => {
                Ok(Node::new(plan, Rows::generated(plan.schema().fields().len()), Vec::new()))
            }
            Some((exposed, Nature::Table(table))) => Ok(self.table(plan, exposed, table)),
            Some((exposed, Nature::View(view))) => {
                let outer = std::mem::take(&mut self.outer);
                let inner = self.node(&view.plan)?;
                self.outer = outer;
                let columns = exposed.origins().map(|(index, ..)| inner.rows.columns.get(index).cloned());
                let rows = Rows {
                    columns: columns.collect::<Option<_>>().ok_or_else(lost_track)?,
                    ..inner.rows.clone()
                };
                Ok(Node::new(plan, rows, vec![inner]))
            }
        }
    }

    fn table(&mut self, plan: &LogicalPlan, exposed: &Exposed, table: &Arc<TableTerms>) -> Node {
        let (id, mut table) = (ScanId(self.scans.len()), table.clone());
        for ((name, column), label) in self.supposed {
            if *name == table.name
                && let Some(party) = &mut Arc::make_mut(&mut table).party
            {
                party.labels.entry(column.to_string()).and_modify(|granted| *granted = *label);
            }
        }
        let scan = Scan { table, branches: self.branches.clone() };
        let columns = exposed.origins().map(|(_, name, raw)| {
            // Also where it stands for a column, it has no constraint of its own.
            let column = if name == ROW_ID && !raw.eq_ignore_ascii_case(ROW_ID) { ROW_ID } else { raw };
            Value::stored(Source { scan: id, column: column.into() }, scan.label(column))
        });
        let mut rows = Rows { columns: columns.collect(), ..Rows::default() };
        if scan.table.party.is_some() {
            rows.traced.insert(id);
            let constrained_tables = [scan.table.name.clone()].into();
            rows.contents = Contents { is_constrained: true, constrained_tables, is_generated: false };
        }
        if self.is_per_guess {
            rows.blind(super::subquery::MEETS_GENERATED);
        }
        self.scans.push(scan);
        Node::new(plan, rows, Vec::new())
    }

    pub(super) fn scan_of(&self, source: &Source) -> Option<&Scan> {
        self.scans.get(source.scan.0)
    }
}
