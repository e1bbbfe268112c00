//! `has_table_privilege` and its like. Each asks about the caller, or about the role in an extra first
//! argument. The answer is NULL for a role whose rights the caller may not know, and false for an
//! object that it may not know of, whether or not that exists.

use cordon_guard::{Error, Result, SqlState};
use cordon_policy::{DATABASE, Privilege};

use super::{Call, FLAG, Function, Reg};
use crate::oid::{Oid, hashed};
use crate::value::Value;
use crate::{Catalogs, Kind, Standing, is_system_schema};

pub(super) fn find(name: &str) -> Option<Function> {
    Some(match name {
        "has_table_privilege" | "has_any_column_privilege" => asking(1, on_table),
        "has_column_privilege" => asking(2, on_table),
        "has_schema_privilege" => asking(1, |question, privilege| {
            let schema = question.named(|id| question.catalogs.schemas.get(id));
            let schema = schema.filter(|name| question.catalogs.schema_id(name).is_some());
            match privilege {
                "USAGE" => Some(schema.is_some()),
                "CREATE" => {
                    Some(question.role.may_create && schema.is_some_and(|name| !is_system_schema(&name)))
                }
                _ => None,
            }
        }),
        "has_database_privilege" => asking(1, |question, privilege| {
            let database = DATABASE.to_owned();
            let exists = question.named(|id| (id == hashed(&["database", DATABASE])).then_some(&database))
                == Some(database.clone());
            match privilege {
                "CONNECT" => Some(exists),
                "CREATE" => Some(exists && question.role.may_create),
                "TEMP" | "TEMPORARY" => Some(false),
                _ => None,
            }
        }),
        "pg_has_role" => asking(1, |question, privilege| {
            let group = question.named(|id| question.catalogs.roles.get(id).map(|role| &role.name));
            let group = group.filter(|name| question.catalogs.role_id(name).is_some());
            matches!(privilege, "MEMBER" | "USAGE" | "SET")
                .then(|| group.is_some_and(|group| question.role.member.can_become(&group)))
        }),
        "has_function_privilege" | "has_type_privilege" | "has_language_privilege" => {
            asking(1, |_, privilege| matches!(privilege, "EXECUTE" | "USAGE").then_some(true))
        }
        "has_sequence_privilege" => {
            asking(1, |_, privilege| matches!(privilege, "USAGE" | "SELECT" | "UPDATE").then_some(false))
        }
        _ => return None,
    })
}

struct Question<'a> {
    catalogs: &'a Catalogs,
    role: &'a Standing,
    /// The arguments that say what it is about.
    object: &'a [&'a Value],
    /// Whether it is about passing the privilege on.
    is_to_grant: bool,
}

impl Question<'_> {
    /// The name of the object, which may be given by its id.
    fn named<'a>(&self, name_of: impl Fn(Oid) -> Option<&'a String>) -> Option<String> {
        match self.object.first()? {
            Value::Number(id) => name_of((*id).try_into().ok()?).cloned(),
            name => name.text().map(Into::into),
        }
    }
}

/// A function of `[role,] object..., privileges`. `answer` gives `None` for a privilege that it does not know.
fn asking(object_parts: usize, answer: fn(&Question, &str) -> Option<bool>) -> Function {
    Function::informed(object_parts + 1..=object_parts + 2, FLAG, move |catalogs, call: Call| {
        let Some((privileges, rest)) = call.values.split_last() else { return Ok(None) };
        let (role, object) = rest.split_at(rest.len().saturating_sub(object_parts));
        let role = match role.first() {
            None => catalogs.standing(&catalogs.caller),
            Some(Value::Text(name)) => catalogs.standing(name),
            Some(_) => catalogs.roles.get(call.id(0)?).and_then(|role| role.standing.as_ref()),
        };
        let Some(role) = role else { return Ok(None) };
        let privileges = privileges.text().unwrap_or_default().to_uppercase();
        let answers = privileges.split(',').map(|privilege| {
            let (privilege, option) = privilege.split_once(" WITH ").unwrap_or((privilege, ""));
            let question = Question { catalogs, role, object, is_to_grant: !option.is_empty() };
            let is_held = answer(&question, privilege.trim()).ok_or_else(|| {
                Error::new(
                    SqlState::BadArgument,
                    format!("this kind of object has no privilege {}", privilege.trim()),
                )
            })?;
            Ok(is_held && (!question.is_to_grant || question.may_grant()))
        });
        Ok(Some(answers.collect::<Result<Vec<_>>>()?.contains(&true)))
    })
}

impl Question<'_> {
    /// Only a superuser, or a table's owner, can pass anything on.
    fn may_grant(&self) -> bool {
        let table = self
            .object
            .first()
            .and_then(|table| self.catalogs.classes.get(Reg::Class.id(self.catalogs, table)?));
        self.role.member.is_superuser()
            || table.is_some_and(|table| self.role.member.belongs_to(&table.relation.owner))
    }
}

fn on_table(question: &Question, privilege: &str) -> Option<bool> {
    let Question { catalogs, role, object, .. } = question;
    let privilege = match privilege {
        "TRUNCATE" => None,
        "REFERENCES" | "TRIGGER" | "MAINTAIN" => return Some(false),
        name => Some(Privilege::ON_TABLES.into_iter().find(|known| known.to_string() == name)?),
    };
    let is_held = || {
        let table = &catalogs.classes.get(Reg::Class.id(catalogs, object.first()?)?)?.relation;
        let column = match object.get(1) {
            None => None,
            Some(Value::Number(number)) => {
                Some(table.columns.get(usize::try_from(*number).ok()?.checked_sub(1)?)?)
            }
            Some(name) => {
                Some(table.columns.iter().find(|column| Some(&*column.name) == name.text().as_deref())?)
            }
        };
        let may = |privilege| {
            catalogs.rights.may(
                role.member.name(),
                privilege,
                &table.name,
                column.map(|column| &*column.name),
            )
        };
        Some(match (privilege, &table.kind) {
            (Some(Privilege::Select), _) => is_system_schema(&table.name.schema) || may(Privilege::Select),
            (_, Kind::ReadOnly | Kind::View(_)) => false,
            (Some(privilege), Kind::Stored) => may(privilege),
            (None, Kind::Stored) => role.member.can_become(&table.owner) && may(Privilege::Delete),
        })
    };
    Some(is_held().unwrap_or(false))
}
