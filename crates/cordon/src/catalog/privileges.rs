//! Refusals for want of a privilege, each with what would lift it.

use cordon_policy::marker::is_administration_table;
use cordon_policy::rule_file::{Denial, Right};
use cordon_policy::{Privilege, Reader, Relation, TableName, quote_name};

use crate::{Error, Result, SqlState};

/// Refuses unless `reader` has `privilege` on the table or some of its rows, and says which grant would do.
pub(crate) fn require(
    reader: &Reader,
    privilege: Privilege,
    name: &TableName,
    relation: &Relation,
) -> Result<()> {
    if reader.is_granted(privilege, name, relation) || reader.has_row_grants(privilege, name, relation) {
        return require_of_file(reader, privilege.into(), name);
    }
    let role = quote_name(reader.role().name());
    let error = Error::new(
        SqlState::Refused,
        format!("role {role} has no {privilege} privilege on {} {name}", relation.noun()),
    );
    Err(if is_administration_table(&name.name) {
        error.with_detail("the tables that decide marker roles are for superusers, whatever is granted")
    } else if relation.derivation.is_some() {
        error.with_detail("it is derived, so no grant covers it")
    } else if privilege != Privilege::Select && reader.is_constrained(relation) {
        error.with_detail(
            "a role that holds disclosure constraints on a table cannot write there, whatever is granted",
        )
    } else {
        error.with_hint(format!("its owner can run: GRANT {privilege} ON {name} TO {role}"))
    })
}

/// Refuses unless the rule file, if there is one, leaves `reader` its `right`.
pub(crate) fn require_of_file(reader: &Reader, right: Right, table: &TableName) -> Result<()> {
    let Some(denial) = reader.file_denial(right, table) else { return Ok(()) };
    let role = quote_name(reader.role().name());
    let (section, number) = match denial {
        Denial::Catalog(number) => ("catalogs", number),
        Denial::Table(number) => ("tables", number),
    };
    let detail = match number {
        Some(number) => format!("the first of its rules under {section} that matches is number {number}"),
        None => format!("none of its rules under {section} matches"),
    };
    Err(Error::new(SqlState::Refused, format!("the rule file does not give role {role} {right} on {table}"))
        .with_detail(detail)
        .with_hint(format!("GRANT cannot widen it; ask whoever keeps the file to allow {right} there")))
}
