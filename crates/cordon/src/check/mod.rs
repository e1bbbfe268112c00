//! `cordon check`: looks for rules that are broken, or that likely do not do what was meant.
//!
//! It plans each table for each role, as a query would, and runs nothing.

mod finding;
mod rule_file;
mod rules;
mod views;

use std::sync::Arc;

use cordon_guard::engine::parser;
use cordon_policy::{ADMIN, Grant, PUBLIC, Privilege, Reader, Relation, TableName};

pub use self::finding::{Finding, Severity};
use crate::audit::Audit;
use crate::catalog::RoleCatalog;
use crate::snapshot::Snapshot;
use crate::{Error, Identity, Result, SqlState, outside};

/// The table or view that is being looked at.
struct Examined<'a> {
    snapshot: &'a Snapshot,
    name: &'a TableName,
    relation: &'a Relation,
    /// Every role that is no superuser.
    readers: &'a [Reader<'a>],
}

pub(crate) async fn findings(catalog: &RoleCatalog) -> Result<Vec<Finding>> {
    let (snapshot, opened) = (&catalog.snapshot, Arc::new(open_to_all(&catalog.snapshot)));
    let readers = snapshot.catalog.roles.keys().filter_map(|role| snapshot.catalog.reader(role, []));
    let readers: Vec<_> = readers.filter(|reader| !reader.role().is_superuser()).collect();
    let mut findings = rule_file::findings(catalog)?;
    for (name, relation) in &snapshot.catalog.relations {
        if let Err(error) = plan(catalog, snapshot, ADMIN, name).await {
            findings.push(Finding::failure(name, &error, &[]));
            continue;
        }
        let examined = Examined { snapshot, name, relation, readers: &readers };
        findings.extend(rules::findings(&examined)?);
        findings.extend(views::sidesteps(&examined));
        if !relation.rules.is_empty() || relation.view().is_some() || !outside::sources(catalog).is_empty() {
            findings.extend(failures(catalog, &opened, &examined).await);
        }
    }
    findings.sort();
    findings.dedup();
    Ok(findings)
}

/// Clashes and loops, with the roles that each would meet.
async fn failures(catalog: &RoleCatalog, opened: &Arc<Snapshot>, examined: &Examined<'_>) -> Vec<Finding> {
    let mut failures: Vec<(Error, Vec<&str>)> = Vec::new();
    for role in examined.readers.iter().map(|reader| reader.role().name()).chain([PUBLIC]) {
        let Err(error) = plan(catalog, opened, role, examined.name).await else { continue };
        // These depend on the session, and are no fault of the rule.
        if matches!(error.state(), SqlState::Refused | SqlState::BadData | SqlState::UnknownSetting) {
            continue;
        }
        match failures.iter_mut().find(|(known, _)| *known == error) {
            Some((_, roles)) => roles.push(role),
            None => failures.push((error, vec![role])),
        }
    }
    failures.iter().map(|(error, roles)| Finding::failure(examined.name, error, roles)).collect()
}

/// Plans a query of all of `table`, and throws the plan away.
async fn plan(catalog: &RoleCatalog, snapshot: &Arc<Snapshot>, role: &str, table: &TableName) -> Result<()> {
    let sql = format!("SELECT * FROM {}", table.to_sql());
    let query = parser(&sql, &catalog.shared.options.limits)?.parse_query()?;
    let catalog = RoleCatalog {
        snapshot: snapshot.clone(),
        identity: Identity::new(role),
        audit: Audit::default(),
        ..catalog.clone()
    };
    catalog.planner().telling_every_cause().query(*query, &[]).await.map(drop)
}

/// The rules as they would be with every table granted, and with a role that stands for the next one made.
fn open_to_all(snapshot: &Snapshot) -> Snapshot {
    let mut opened = snapshot.clone();
    let select = Grant { privileges: [Privilege::Select].into(), ..Grant::default() };
    opened.catalog.database_mut().grants.give(PUBLIC, &select);
    opened.catalog.roles.insert(PUBLIC.into(), Arc::default());
    opened
}
