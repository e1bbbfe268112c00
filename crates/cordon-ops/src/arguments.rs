//! A call's arguments, checked against its signature.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::{Error, Kind, Omitted, Result, SIGNATURES, Signature};

const UNDECLARED: Error = Error::Internal("a parameter is used that the signature lacks");

/// Arguments that fit an operation's signature, with the defaults filled in.
#[derive(Clone, Debug)]
pub struct Arguments {
    pub(crate) signature: &'static Signature,
    pub(crate) values: BTreeMap<String, Value>,
}

impl Arguments {
    /// Checks the arguments of `CALL operation(name => value, ...)`. An array is a JSON array.
    pub fn new(operation: &str, given: impl IntoIterator<Item = (String, Value)>) -> Result<Self> {
        let signature = SIGNATURES.iter().find(|signature| signature.name == operation).ok_or_else(|| {
            let known: Vec<_> = SIGNATURES.iter().map(|signature| signature.name).collect();
            Error::UnknownOperation { name: operation.into(), known: known.join(", ") }
        })?;
        let mut values = BTreeMap::new();
        for (name, value) in given {
            let parameter =
                signature.parameters.iter().find(|known| known.name == name).ok_or_else(|| {
                    let known: Vec<_> = signature.parameters.iter().map(|known| known.name).collect();
                    Error::argument(
                        &name,
                        format!("{operation} has no such parameter; it takes {}", known.join(", ")),
                    )
                })?;
            if values.insert(name, parameter.check(value)?).is_some() {
                return Err(Error::argument(parameter.name, "it is given twice"));
            }
        }
        for parameter in signature.parameters {
            match parameter.omitted {
                _ if values.contains_key(parameter.name) => {}
                Omitted::FromInput => {}
                Omitted::Required => {
                    let problem = format!("{operation} needs it; give {}", parameter.kind);
                    return Err(Error::argument(parameter.name, problem));
                }
                Omitted::Default(json) => {
                    let value =
                        serde_json::from_str(json).map_err(|_| Error::Internal("a default is not JSON"))?;
                    values.insert(parameter.name.into(), parameter.check(value)?);
                }
            }
        }
        Ok(Self { signature, values })
    }

    /// The tables to read, as they were named: `input`, then `other` if there is one.
    pub fn inputs(&self) -> Vec<&str> {
        self.of_kind(Kind::Input).collect()
    }

    /// The model or rule to read, as it was named.
    pub fn model(&self) -> Option<&str> {
        self.of_kind(Kind::Model).next()
    }

    /// The same arguments, with what `spell` makes of the name of each table, model, rule and existing column.
    pub fn with_names<E>(mut self, spell: impl Fn(Kind, &str) -> Result<String, E>) -> Result<Self, E> {
        for parameter in self.signature.parameters {
            let names = match (parameter.kind, self.values.get_mut(parameter.name)) {
                // The one that names a new column.
                (Kind::Column, _) if parameter.name == "pred_name" => continue,
                (Kind::Columns, Some(Value::Array(names))) => names.as_mut_slice(),
                (Kind::Input | Kind::Model | Kind::Output | Kind::Column, Some(name)) => {
                    std::slice::from_mut(name)
                }
                _ => continue,
            };
            for name in names {
                *name = spell(parameter.kind, name.as_str().unwrap_or_default())?.into();
            }
        }
        Ok(self)
    }

    fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &str> {
        let parameters = self.signature.parameters.iter().filter(move |parameter| parameter.kind == kind);
        parameters.filter_map(|parameter| self.values.get(parameter.name)?.as_str())
    }

    pub(crate) fn text(&self, name: &str) -> Result<&str> {
        self.values.get(name).and_then(Value::as_str).ok_or(UNDECLARED)
    }

    pub(crate) fn number(&self, name: &str) -> Result<f64> {
        self.values.get(name).and_then(Value::as_f64).ok_or(UNDECLARED)
    }

    pub(crate) fn integer(&self, name: &str) -> Result<u64> {
        self.values.get(name).and_then(Value::as_u64).ok_or(UNDECLARED)
    }

    pub(crate) fn count(&self, name: &str) -> Result<usize> {
        Ok(self.integer(name)?.try_into().unwrap_or(usize::MAX))
    }

    pub(crate) fn flag(&self, name: &str) -> Result<bool> {
        self.values.get(name).and_then(Value::as_bool).ok_or(UNDECLARED)
    }

    /// The columns that a parameter names: one, several, or none if the operation lacks it.
    pub(crate) fn names(&self, name: &str) -> Vec<String> {
        match self.values.get(name) {
            Some(Value::Array(names)) => names.iter().filter_map(Value::as_str).map(String::from).collect(),
            Some(Value::String(name)) => vec![name.clone()],
            _ => Vec::new(),
        }
    }
}
