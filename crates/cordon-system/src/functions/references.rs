//! `regclass` and its like: ids that are written and printed as names.

use cordon_guard::engine::name_parts;
use cordon_guard::{Error, SqlState};
use cordon_policy::DATABASE;

use super::{Function, OID, TEXT};
use crate::oid::Oid;
use crate::value::Value;
use crate::{Catalogs, PG_CATALOG, Type};

/// The kind of object that such an id names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reg {
    Class,
    Namespace,
    Proc,
    Role,
    Type,
}

impl Reg {
    pub(crate) fn named(ty: &str) -> Option<Self> {
        [Self::Class, Self::Namespace, Self::Proc, Self::Role, Self::Type]
            .into_iter()
            .find(|reg| reg.type_name() == ty)
    }

    /// The function that stands for a cast to this type. The NUL keeps it from queries.
    pub(crate) fn reader(self) -> String {
        format!("\0read_{}", self.type_name())
    }

    /// The function that stands for a cast of this type to text.
    pub(crate) fn printer(self) -> String {
        format!("\0print_{}", self.type_name())
    }

    fn type_name(self) -> &'static str {
        match self {
            Self::Class => "regclass",
            Self::Namespace => "regnamespace",
            Self::Proc => "regproc",
            Self::Role => "regrole",
            Self::Type => "regtype",
        }
    }

    /// The id that `value` is, or that of the object which it names.
    pub(super) fn id(self, catalogs: &Catalogs, value: &Value) -> Option<Oid> {
        if let Some(number) = value.number() {
            return number.try_into().ok();
        }
        let (text, reference) = (value.text().unwrap_or_default(), catalogs.reference);
        if self == Self::Type {
            return Type::named(&text, reference).map(|ty| ty.id(reference));
        }
        let parts = name_parts(&text).ok()?;
        match (self, parts.iter().map(String::as_str).collect::<Vec<_>>().as_slice()) {
            (Self::Class, [name]) => catalogs.class_id(None, name),
            (Self::Class, [schema, name] | [DATABASE, schema, name]) => catalogs.class_id(Some(schema), name),
            (Self::Namespace, [name]) => catalogs.schema_id(name),
            (Self::Proc, [name] | [PG_CATALOG, name]) => {
                reference.procedures.find(|known| known.name == *name)
            }
            (Self::Role, [name]) => catalogs.role_id(name),
            _ => None,
        }
    }

    fn name(self, catalogs: &Catalogs, id: Oid) -> Option<String> {
        let reference = catalogs.reference;
        match self {
            Self::Class => catalogs.class_name(id),
            Self::Namespace => catalogs.schemas.get(id).map(|name| reference.quoted(name)),
            Self::Proc => reference.procedures.get(id).map(|procedure| reference.quoted(&procedure.name)),
            Self::Role => catalogs.roles.get(id).map(|role| reference.quoted(&role.name)),
            Self::Type => Type::numbered(id, None, reference).map(|ty| ty.name(reference)),
        }
    }

    fn unknown(self, name: &str) -> Error {
        let (state, noun) = match self {
            Self::Class => (SqlState::UnknownTable, "table"),
            Self::Namespace => (SqlState::UnknownSchema, "schema"),
            Self::Proc => (SqlState::UnknownFunction, "function"),
            Self::Role => (SqlState::UnknownObject, "role"),
            Self::Type => (SqlState::UnknownObject, "type"),
        };
        Error::new(state, format!("{noun} {name} does not exist"))
            .with_hint(format!("to_{}(name) gives NULL instead of this error", self.type_name()))
    }
}

pub(super) fn find(name: &str) -> Option<Function> {
    let (action, reg) = name.split_once('_')?;
    let reg = Reg::named(reg)?;
    Some(match action {
        "to" => Function::informed(1..=1, OID, move |catalogs, call| Ok(reg.id(catalogs, call.value(0)))),
        "\0read" => Function::informed(1..=1, OID, move |catalogs, call| {
            reg.id(catalogs, call.value(0)).ok_or_else(|| reg.unknown(&call.text(0)))
        }),
        "\0print" => Function::informed(1..=1, TEXT, move |catalogs, call| {
            Ok(match call.id(0) {
                Ok(0) => "-".into(),
                id => id.ok().and_then(|id| reg.name(catalogs, id)).unwrap_or_else(|| call.text(0)),
            })
        }),
        _ => return None,
    })
}
