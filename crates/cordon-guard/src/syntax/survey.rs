//! One pass over a query or expression: what it names, how large it expands, and whether it holds
//! anything that is not plain reading.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use sqlparser::ast::{
    BinaryOperator, Cte, ExcludeSelectItem, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments,
    GroupByExpr, Query, Select, SelectItem, SetExpr, Spanned, Statement, TableFactor, Value, Visit, Visitor,
    visit_expressions,
};

use super::build::literal_text;
use super::{fold, fold_parts, place};
use crate::{Error, Place, Result};

/// What a table or a SELECT adds to the size of a plan, where an expression adds 1.
const TABLE_SIZE: usize = 100;
/// What `AND` or `OR` adds. The optimiser can gather those of all views and `WITH` queries into one chain.
const CONNECTIVE_SIZE: usize = 50;

/// What a piece of SQL refers to.
#[derive(Debug, Default)]
pub(crate) struct Survey {
    /// The names after FROM that are not WITH queries, each with its first place.
    pub(crate) tables: BTreeMap<Vec<String>, Option<Place>>,
    pub(crate) functions: BTreeMap<String, Option<Place>>,
    /// Column names that stand alone.
    pub(crate) bare_columns: BTreeSet<String>,
    /// Column names that follow a dot.
    pub(crate) qualified_columns: BTreeSet<String>,
    /// Column names that may have no part in the plan.
    pub(crate) unplanned_columns: BTreeSet<String>,
    pub(crate) has_wildcard: bool,
    pub(crate) has_qualified_wildcard: bool,
    /// Whether it has a subquery in an expression, or matches a regular expression.
    pub(crate) has_slow_operator: bool,
    /// The literal arguments of `has_role`.
    pub(crate) roles: BTreeSet<String>,
    /// The highest `$n`.
    pub(crate) parameters: usize,
    size: Size,
    /// The queries that enclose the node being visited.
    queries: Vec<Enclosing>,
    /// How many of those stand in expressions. DataFusion plans each such level twice over.
    subquery_depth: u32,
}

/// A size in which each table's own is still unknown.
#[derive(Clone, Debug, Default)]
struct Size {
    own: usize,
    table_uses: BTreeMap<Vec<String>, usize>,
}

#[derive(Debug)]
struct Enclosing {
    /// The names of its WITH queries that are not yet visited, last first.
    upcoming: Vec<String>,
    recursive: bool,
    /// Its WITH queries that are in scope.
    defined: BTreeMap<String, Size>,
    /// Those of them that have been named.
    used: BTreeSet<String>,
    /// If it is a WITH query itself, its name and the size of what was visited before it.
    defines: Option<(String, Size)>,
}

impl Survey {
    pub(crate) fn of(node: &impl Visit) -> Result<Self> {
        let mut survey = Self::default();
        node.visit(&mut survey).break_value().map_or(Ok(survey), Err)
    }

    pub(crate) fn names_column(&self, name: &str) -> bool {
        self.bare_columns.contains(name) || self.qualified_columns.contains(name)
    }

    /// The size with every WITH query and table expanded at each of its uses.
    pub(crate) fn expanded_size(&self, size_of: impl Fn(&[String]) -> usize) -> usize {
        let tables = self.size.table_uses.iter().map(|(name, uses)| uses.saturating_mul(size_of(name)));
        tables.fold(self.size.own, usize::saturating_add)
    }

    fn note_table(&mut self, name: Vec<String>, place: Option<Place>) {
        let with_query = match name.as_slice() {
            [name] => self
                .queries
                .iter_mut()
                .rev()
                .find_map(|query| query.defined.get(name).inspect(|_| query.used.extend([name.clone()]))),
            _ => None,
        };
        let used = with_query.cloned().unwrap_or_else(|| {
            self.tables.entry(name.clone()).or_insert(place);
            Size { own: 0, table_uses: BTreeMap::from([(name, 1)]) }
        });
        self.size.own = self.size.own.saturating_add(used.own);
        for (name, uses) in used.table_uses {
            let total = self.size.table_uses.entry(name).or_default();
            *total = total.saturating_add(uses);
        }
    }

    fn note_function(&mut self, function: &Function) {
        let name = function_name(function);
        if name == "has_role" {
            self.roles.extend(arguments(function).next().and_then(constant_text));
        }
        self.functions.entry(name).or_insert_with(|| place(function.name.span()));
    }

    fn grow(&mut self, by: usize) -> ControlFlow<Error> {
        self.size.own =
            self.size.own.saturating_add(by.saturating_mul(2_usize.saturating_pow(self.subquery_depth)));
        ControlFlow::Continue(())
    }
}

impl Visitor for Survey {
    type Break = Error;

    /// WITH queries are visited first and in order, which tells them from other subqueries.
    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Error> {
        if !query.locks.is_empty() {
            return unsupported("FOR UPDATE", "BEGIN ISOLATION LEVEL SERIALIZABLE keeps other writers out");
        }
        if matches!(*query.body, SetExpr::Table(_)) {
            return unsupported("TABLE", "write SELECT * FROM");
        }
        let defines = self.queries.last_mut().and_then(|parent| {
            let name = parent.upcoming.pop()?;
            if parent.recursive {
                parent.defined.insert(name.clone(), Size::default());
            }
            Some((name, std::mem::take(&mut self.size)))
        });
        let with = query.with.as_ref();
        self.queries.push(Enclosing {
            upcoming: with
                .iter()
                .flat_map(|with| &with.cte_tables)
                .rev()
                .map(|cte| fold(&cte.alias.name))
                .collect(),
            recursive: with.is_some_and(|with| with.recursive),
            defined: BTreeMap::new(),
            used: BTreeSet::new(),
            defines,
        });
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &Query) -> ControlFlow<Error> {
        let ended = self.queries.pop();
        let is_unused =
            |cte: &&Cte| ended.as_ref().is_some_and(|ended| !ended.used.contains(&fold(&cte.alias.name)));
        for unused in query.with.iter().flat_map(|with| &with.cte_tables).filter(is_unused) {
            let _ = visit_expressions(&unused.query, |expr| {
                self.unplanned_columns.extend(column_name(expr));
                ControlFlow::<()>::Continue(())
            });
        }
        if let Some((name, before)) = ended.and_then(|query| query.defines)
            && let Some(parent) = self.queries.last_mut()
        {
            // It is planned once even if it is never used.
            let size = std::mem::replace(&mut self.size, before);
            self.size.own = self.size.own.max(size.own);
            parent.defined.insert(name, size);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<Error> {
        if select.into.is_some() {
            return unsupported("SELECT INTO", "write CREATE TABLE ... AS SELECT");
        }
        for item in &select.projection {
            self.unplanned_columns.extend(left_out(item));
            self.has_wildcard |= matches!(item, SelectItem::Wildcard(_));
            self.has_qualified_wildcard |= matches!(item, SelectItem::QualifiedWildcard(..));
        }
        // Planning takes time by the square of the number of columns, and of tables.
        let tables: usize = select.from.iter().map(|joined| 1 + joined.joins.len()).sum();
        self.grow(select.projection.len().saturating_pow(2) / 50 + tables.saturating_pow(2) * 20)?;
        self.grow(TABLE_SIZE.saturating_mul(grouping_sets(select)))
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<Error> {
        match factor {
            // DataFusion would ignore these and return every row of the table as it is now.
            TableFactor::Table { sample: Some(_), .. } | TableFactor::Derived { sample: Some(_), .. } => {
                return unsupported("TABLESAMPLE", "filter on random() instead");
            }
            TableFactor::Table { version: Some(_), .. }
            | TableFactor::Table { with_ordinality: true, .. } => {
                return unsupported("this option of a table", "leave it out");
            }
            TableFactor::Table { name, args: None, .. } => match fold_parts(name) {
                Ok(parts) => self.note_table(parts, place(name.span())),
                Err(error) => return ControlFlow::Break(error),
            },
            _ => {}
        }
        self.grow(TABLE_SIZE)
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Error> {
        match expr {
            Expr::Identifier(name) => self.bare_columns.extend([fold(name)]),
            Expr::CompoundIdentifier(parts) => self.qualified_columns.extend(parts.last().map(fold)),
            Expr::Function(function) => self.note_function(function),
            Expr::Value(value) => {
                if let Value::Placeholder(name) = &value.value {
                    let number = name.strip_prefix('$').and_then(|digits| digits.parse().ok());
                    self.parameters = self.parameters.max(number.unwrap_or(usize::MAX));
                }
            }
            _ => {}
        }
        self.has_slow_operator |= is_subquery(expr) || is_regex_match(expr);
        self.subquery_depth += u32::from(is_subquery(expr));
        if matches!(expr, Expr::BinaryOp { op: BinaryOperator::And | BinaryOperator::Or, .. }) {
            self.size.own = self.size.own.saturating_add(CONNECTIVE_SIZE);
        }
        self.grow(1)
    }

    fn post_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Error> {
        self.subquery_depth -= u32::from(is_subquery(expr));
        ControlFlow::Continue(())
    }

    fn pre_visit_statement(&mut self, _: &Statement) -> ControlFlow<Error> {
        unsupported("a write inside a query", "run it as a statement of its own, with RETURNING")
    }
}

/// The column names inside the arguments of `mask_hash`, or `None` if `mask` does not call it.
pub(crate) fn hashed_names(mask: &Expr) -> Result<Option<BTreeSet<String>>> {
    let mut calls = Vec::new();
    let _ = visit_expressions(mask, |expr| {
        if matches!(expr, Expr::Function(function) if function_name(function) == "mask_hash") {
            calls.push(expr.clone());
        }
        ControlFlow::<()>::Continue(())
    });
    let inside = Survey::of(&calls)?;
    Ok((!calls.is_empty()).then(|| &inside.bare_columns | &inside.qualified_columns))
}

/// The name under which DataFusion will look the function up.
fn function_name(function: &Function) -> String {
    match function.name.0.as_slice() {
        [name] => name.as_ident().map(fold).unwrap_or_default(),
        _ => function.name.to_string(),
    }
}

/// The columns that a wildcard leaves out or replaces.
fn left_out(item: &SelectItem) -> Vec<String> {
    let (SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options)) = item else {
        return Vec::new();
    };
    let excluded = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => std::slice::from_ref(name),
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => &[],
    };
    let excepted = options
        .opt_except
        .iter()
        .flat_map(|except| [&except.first_element].into_iter().chain(&except.additional_elements));
    let replaced =
        options.opt_replace.iter().flat_map(|replace| &replace.items).map(|item| &item.column_name);
    excluded
        .iter()
        .filter_map(|name| name.0.last()?.as_ident())
        .chain(excepted)
        .chain(replaced)
        .map(fold)
        .collect()
}

fn column_name(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Identifier(name) => Some(fold(name)),
        Expr::CompoundIdentifier(parts) => parts.last().map(fold),
        _ => None,
    }
}

fn constant_text(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => constant_text(inner),
        other => literal_text(other),
    }
}

/// How many sets of keys a `GROUP BY` stands for.
fn grouping_sets(select: &Select) -> usize {
    let GroupByExpr::Expressions(keys, _) = &select.group_by else { return 1 };
    let each = keys.iter().map(|key| match key {
        Expr::Cube(keys) => 2_usize.saturating_pow(keys.len().try_into().unwrap_or(u32::MAX)),
        Expr::Rollup(sets) | Expr::GroupingSets(sets) => sets.len() + 1,
        _ => 1,
    });
    each.fold(1, usize::saturating_mul)
}

fn is_subquery(expr: &Expr) -> bool {
    matches!(expr, Expr::Subquery(_) | Expr::Exists { .. } | Expr::InSubquery { .. })
}

fn is_regex_match(expr: &Expr) -> bool {
    use BinaryOperator::{PGRegexIMatch, PGRegexMatch, PGRegexNotIMatch, PGRegexNotMatch};
    matches!(
        expr,
        Expr::SimilarTo { .. }
            | Expr::RLike { .. }
            | Expr::BinaryOp { op: PGRegexMatch | PGRegexIMatch | PGRegexNotMatch | PGRegexNotIMatch, .. }
    )
}

pub(super) fn arguments(function: &Function) -> impl Iterator<Item = &Expr> {
    let list = match &function.args {
        FunctionArguments::List(list) => list.args.as_slice(),
        FunctionArguments::None | FunctionArguments::Subquery(_) => &[],
    };
    list.iter().filter_map(|argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr),
        _ => None,
    })
}

fn unsupported(what: &str, hint: &str) -> ControlFlow<Error> {
    ControlFlow::Break(super::unsupported(&format!("{what} is not supported"), hint))
}
