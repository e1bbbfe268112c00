//! What can be wrong with a rule file, although it loads.

use super::Finding;
use crate::Result;
use crate::catalog::RoleCatalog;
use crate::outside::misspelt_column;

/// Fails if the file no longer loads, with the cause that only a superuser is told.
pub(super) fn findings(catalog: &RoleCatalog) -> Result<Vec<Finding>> {
    let Some(file) = catalog.rule_file.clone().transpose()? else { return Ok(Vec::new()) };
    let mut findings = Vec::new();
    for table in catalog.snapshot.catalog.relations.keys() {
        let Ok(columns) = catalog.snapshot.columns(table) else { continue };
        findings.extend(file.rules_about(table).filter_map(|rule| {
            let column = misspelt_column(rule, columns.fields())?;
            let message =
                format!("rule {} of the rule file names column {column}, which the table lacks", rule.number);
            Some(Finding::error(
                table,
                message,
                "correct the name; until then the rule's roles cannot read the table",
            ))
        }));
    }
    findings.extend(file.rules_about_nothing(catalog.snapshot.catalog.relations.keys()).map(|rule| {
        let message = format!("its rule {} is for one table, and there is none such", rule.number);
        Finding::warning(
            "the rule file",
            message,
            "check the rule's catalog, schema and table; the catalog is main",
        )
    }));
    findings.extend(file.unused_sections().map(|section| {
        let message = format!("its section {section} has no effect");
        Finding::warning("the rule file", message, "only catalogs, schemas and tables apply")
    }));
    Ok(findings)
}
