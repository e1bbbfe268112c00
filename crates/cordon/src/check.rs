//! `cordon check`: looks for rules that are broken, or that likely do not do what was meant.
//!
//! It plans each table for each role, as a query would, and runs nothing.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use cordon_guard::engine::parser;
use cordon_policy::marker::{Markers, is_administration_table};
use cordon_policy::{
    ADMIN, Catalog, Effect, Grant, PUBLIC, Privilege, Reader, Relation, RelationKind, Rule, TableName,
    quote_name,
};

use crate::catalog::RoleCatalog;
use crate::snapshot::Snapshot;
use crate::{Error, Identity, Result, SqlState};

/// Something that [`Session::check`](crate::Session::check) found.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Finding {
    /// How bad it is.
    pub severity: Severity,
    /// The table or view that it is about.
    pub table: String,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub hint: Option<String>,
}

/// How bad a [`Finding`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// Statements fail because of it.
    Error,
    /// It works, but likely not as was meant.
    Warning,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error => "error",
            Self::Warning => "warning",
        })
    }
}

pub(crate) async fn findings(catalog: &RoleCatalog) -> Result<Vec<Finding>> {
    let rules = &catalog.snapshot.catalog;
    let opened = Arc::new(with_everything_granted(&catalog.snapshot));
    let readers: Vec<_> = rules
        .roles
        .keys()
        .filter_map(|role| rules.reader(role, []))
        .filter(|reader| !reader.role().is_superuser())
        .collect();
    let mut findings = Vec::new();
    for (name, relation) in &rules.relations {
        let mut report = Report { catalog, name, relation, readers: &readers, findings: &mut findings };
        if let Err(error) = plan(catalog, &catalog.snapshot, ADMIN, name).await {
            report.failure(&error, None);
            continue;
        }
        report.markers()?;
        report.row_security();
        relation.rules.iter().for_each(|(rule_name, rule)| report.rule(&rule_name.to_string(), rule));
        report.sidestepping();
        report.plans(&opened).await?;
    }
    findings.sort();
    findings.dedup();
    Ok(findings)
}

/// The findings about one table or view.
struct Report<'a> {
    catalog: &'a RoleCatalog,
    name: &'a TableName,
    relation: &'a Relation,
    /// Every role that is no superuser.
    readers: &'a [Reader<'a>],
    findings: &'a mut Vec<Finding>,
}

impl Report<'_> {
    fn add(&mut self, severity: Severity, message: String, hint: Option<&str>) {
        self.findings.push(Finding {
            severity,
            table: self.name.to_string(),
            message,
            hint: hint.map(Into::into),
        });
    }

    fn failure(&mut self, error: &Error, roles: Option<&[&str]>) {
        let whom = roles.map_or(String::new(), |roles| format!("for {}: ", listed(roles)));
        let detail = error.detail().map_or(String::new(), |detail| format!(": {detail}"));
        self.add(
            Severity::Error,
            format!("{whom}{}{detail}", error.message()),
            error.hint().filter(|hint| !hint.contains("cordon check")),
        );
    }

    fn rules(&self) -> &Catalog {
        &self.catalog.snapshot.catalog
    }

    fn markers(&mut self) -> Result<()> {
        let columns = self.catalog.snapshot.columns(self.name)?;
        let markers = Markers::among(columns.fields().iter().map(|field| field.name().as_str()));
        if let (None, Err(clash)) =
            (self.relation.view(), markers.combination(self.relation.marker_combination))
        {
            let hint = "its owner can drop or rename one of the columns";
            self.add(
                Severity::Error,
                format!("the markers of {} have no meaning: {clash}", self.name),
                Some(hint),
            );
        }
        Ok(())
    }

    fn row_security(&mut self) {
        let (name, relation) = (self.name, self.relation);
        let policies: Vec<_> = relation
            .rules
            .values()
            .filter_map(|rule| if let Effect::Policy(policy) = &rule.effect { Some(policy) } else { None })
            .collect();
        let denies = relation.has_had_policy || self.rules().database.deny_without_policy;
        let (message, hint) = match relation.row_security {
            true if !denies => (
                "row level security is enabled but there is no policy, so grants still reach every row",
                "create a policy, or run: ALTER DATABASE main SET (row_security_default = 'deny')".into(),
            ),
            true if !policies.iter().any(|policy| policy.permissive) => (
                "there is no permissive policy, so only its owner and superusers see any row",
                "create one".into(),
            ),
            false if !policies.is_empty() => (
                "its policies do nothing, since row level security is not enabled",
                format!("ALTER TABLE {name} ENABLE ROW LEVEL SECURITY"),
            ),
            _ => return,
        };
        self.add(Severity::Warning, message.into(), Some(&hint));
    }

    fn rule(&mut self, name: &str, rule: &Rule) {
        let is_for = |reader: &&Reader| reader.is_bound(self.relation) && rule.is_for(reader.role());
        let bound: Vec<_> = self.readers.iter().filter(is_for).collect();
        if bound.is_empty() {
            let hint = "look at its TO and EXCEPT; the owner and superusers are exempt";
            self.add(Severity::Warning, format!("{name} matches nobody"), Some(hint));
        }
        for binding in rule.expressions().iter().flat_map(|sql| sql.bindings()) {
            let lost = match self.catalog.snapshot.columns(&binding.table) {
                Ok(columns) => {
                    let mut used = binding
                        .columns
                        .iter()
                        .map(|column| column.current.as_str())
                        .chain(rule.masked_column().filter(|_| binding.table == *self.name));
                    used.find(|column| *column != "rowid" && columns.index_of(column).is_err())
                        .map(|column| format!("column {} of {}", quote_name(column), binding.table))
                }
                Err(_) => Some(format!("table {}", binding.table)),
            };
            if let Some(lost) = lost {
                self.add(
                    Severity::Error,
                    format!("{name} is broken: {lost} no longer exists"),
                    Some("restore it, or drop the rule"),
                );
            }
        }
        let borrowed = rule.run_as.as_ref().map(|run_as| {
            (
                run_as,
                self.catalog.snapshot.catalog.reader(&run_as.role, run_as.authors.iter().map(String::as_str)),
            )
        });
        let readers = match &borrowed {
            Some((_, Some(reader))) => vec![reader],
            Some((run_as, None)) => {
                let message = format!(
                    "{name} runs as {}, to which its author no longer belongs",
                    quote_name(&run_as.role)
                );
                return self.add(Severity::Error, message, Some("create the rule again"));
            }
            None => bound.into_iter().filter(|reader| reader.knows_of(self.name, self.relation)).collect(),
        };
        for table in rule.expressions().iter().flat_map(|sql| &sql.tables).map(|binding| &binding.table) {
            let Some(read) = self.catalog.snapshot.catalog.relations.get(table) else { continue };
            let refused: Vec<_> = readers
                .iter()
                .filter(|reader| !reader.may(Privilege::Select, table, read))
                .map(|reader| reader.role().name())
                .collect();
            if !refused.is_empty() {
                let message = format!(
                    "{name} reads {table}, which {} may not, so the queries that it binds are refused",
                    listed(&refused)
                );
                self.add(
                    Severity::Warning,
                    message,
                    Some(&format!("grant SELECT on {table}, or give the rule RUN AS a role that has it")),
                );
            }
        }
    }

    /// A view reads with its owner's rights, so its readers may see what a rule would hide from them.
    fn sidestepping(&mut self) {
        let catalog = self.catalog;
        let mut lent = Vec::new();
        lent_tables(&catalog.snapshot.catalog, self.relation, &mut lent);
        for (table, source, lender) in lent {
            let limits = |reader: &Reader| -> Vec<String> {
                let names = reader
                    .row_rules(source)
                    .into_iter()
                    .map(|rule| rule.name)
                    .chain(reader.masks(source).into_iter().map(|(name, _)| name));
                let has_markers = catalog.snapshot.columns(table).is_ok_and(|columns| {
                    !Markers::among(columns.fields().iter().map(|field| field.name().as_str())).is_empty()
                });
                let markers = (has_markers && source.view().is_none() && reader.is_bound(source))
                    .then(|| "the marker rule".into());
                names
                    .map(ToString::to_string)
                    .chain(markers)
                    .chain(reader.needs_policy(source).then(|| "row level security".into()))
                    .collect()
            };
            let (kept, mut shed) = (limits(&lender), BTreeMap::<_, Vec<_>>::new());
            for reader in
                self.readers.iter().filter(|reader| reader.may(Privilege::Select, self.name, self.relation))
            {
                for rule in limits(reader).into_iter().filter(|rule| !kept.contains(rule)) {
                    shed.entry(rule).or_default().push(reader.role().name());
                }
            }
            for (rule, mut roles) in shed {
                roles.dedup();
                let message = format!("this view lets {} sidestep {rule} on {table}", listed(&roles));
                self.add(
                    Severity::Warning,
                    message,
                    Some(&format!(
                        "if that is not meant: ALTER VIEW {} SET (security_invoker = true)",
                        self.name
                    )),
                );
            }
        }
    }

    /// Finds clashes and loops, also for roles that have not been granted the table yet.
    async fn plans(&mut self, opened: &Arc<Snapshot>) -> Result<()> {
        if (self.relation.rules.is_empty() && self.relation.view().is_none())
            || is_administration_table(&self.name.name)
        {
            return Ok(());
        }
        let mut failures: Vec<(Error, Vec<&str>)> = Vec::new();
        for role in self.readers.iter().map(|reader| reader.role().name()) {
            let Some(error) = plan(self.catalog, opened, role, self.name).await.err() else { continue };
            match failures.iter_mut().find(|(known, _)| *known == error) {
                Some((_, roles)) => roles.push(role),
                None => failures.push((error, vec![role])),
            }
        }
        // A refusal or a missing setting is no fault of the rule.
        for (error, roles) in failures.iter().filter(|(error, _)| {
            !matches!(error.state(), SqlState::Refused | SqlState::BadData | SqlState::UnknownSetting)
        }) {
            self.failure(error, Some(roles));
        }
        Ok(())
    }
}

/// What `view` reads with an owner's rights, however deep, each with that owner.
fn lent_tables<'a>(
    rules: &'a Catalog,
    view: &Relation,
    lent: &mut Vec<(&'a TableName, &'a Relation, Reader<'a>)>,
) {
    let (RelationKind::View(definition), Some(owner)) = (&view.kind, rules.reader(&view.owner, [])) else {
        return;
    };
    let read =
        definition.query.tables.iter().filter_map(|binding| rules.relations.get_key_value(&binding.table));
    for (name, source) in
        read.filter(|(name, source)| !definition.security_invoker && owner.controls(name, source))
    {
        if !lent.iter().any(|(known, ..)| *known == name) {
            lent.push((name, source, owner.clone()));
            lent_tables(rules, source, lent);
        }
    }
}

/// Plans a query of all of `table`, and throws the plan away.
async fn plan(catalog: &RoleCatalog, snapshot: &Arc<Snapshot>, role: &str, table: &TableName) -> Result<()> {
    let query = parser(&format!("SELECT * FROM {}", table.to_sql()), &catalog.shared.options.limits)?
        .parse_query()?;
    let catalog =
        RoleCatalog { snapshot: snapshot.clone(), identity: Identity::new(role), ..catalog.clone() };
    catalog.planner().query(*query, &[]).await.map(drop)
}

fn with_everything_granted(snapshot: &Snapshot) -> Snapshot {
    let mut opened = snapshot.clone();
    opened
        .catalog
        .database_mut()
        .grants
        .give(PUBLIC, &Grant { privileges: [Privilege::Select].into(), ..Grant::default() });
    opened
}

fn listed(roles: &[&str]) -> String {
    const MAX_NAMED: usize = 5;
    let named: Vec<_> = roles.iter().take(MAX_NAMED).map(|role| quote_name(role)).collect();
    let more = if roles.len() > MAX_NAMED {
        format!(" and {} more", roles.len() - MAX_NAMED)
    } else {
        String::new()
    };
    format!("{}{more}", named.join(", "))
}
