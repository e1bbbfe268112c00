//! What `SET` and `set_config` change. None of it can alter an identity or switch off a rule.

pub(crate) mod known;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use self::known::{KNOWN, Known, SEARCH_PATH};
use crate::{Error, Result, SqlState};

/// Names and values together. A query could otherwise fill the memory through `set_config`.
const MAX_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Settings {
    /// What the client connected with, and `RESET` goes back to.
    initial: BTreeMap<String, String>,
    lasting: BTreeMap<String, String>,
    /// Until the transaction ends. `None` stands for the default.
    local: BTreeMap<String, Option<String>>,
    /// What `$user` means in the search path.
    role: String,
}

impl Settings {
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        let is_folded = name.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
        let name = if is_folded { Cow::Borrowed(name) } else { Cow::Owned(name.to_lowercase()) };
        let set = self.local.get(&*name).map_or_else(|| self.lasting.get(&*name), Option::as_ref);
        set.or_else(|| self.initial.get(&*name))
            .map(String::as_str)
            .or_else(|| Some(Known::find(&name)?.default))
    }

    pub(crate) fn require(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| {
            Error::new(SqlState::UnknownSetting, format!("setting {name} is not set")).with_hint(match name {
                // psql's \password asks, in order to send a hash. Only the password itself can lock a key.
                "password_encryption" => "to change a password, run ALTER ROLE name PASSWORD 'text'",
                _ => "SET it first; current_setting(name, true) gives NULL instead of this error",
            })
        })
    }

    /// The time limit `name`, or `ceiling` if that is lower. A session cannot raise one.
    pub(crate) fn time_limit(&self, name: &str, ceiling: Option<Duration>) -> Option<Duration> {
        let own = self.get(name).and_then(known::parse_time).filter(|time| !time.is_zero());
        own.into_iter().chain(ceiling).min()
    }

    /// Sets `name`, or with `None` resets it.
    pub(crate) fn set(&mut self, name: &str, value: Option<String>, is_local: bool) -> Result<()> {
        let name = name.to_lowercase();
        let value = self.accept(&name, value)?;
        if is_local {
            self.local.insert(name, value);
            return Ok(());
        }
        self.local.remove(&name);
        match value {
            Some(value) => self.lasting.insert(name, value),
            None => self.lasting.remove(&name),
        };
        Ok(())
    }

    pub(crate) fn set_initial(&mut self, name: &str, value: &str) -> Result<()> {
        let name = name.to_lowercase();
        let value = self.accept(&name, Some(value.into()))?;
        self.initial.extend(value.map(|value| (name, value)));
        Ok(())
    }

    fn accept(&self, name: &str, value: Option<String>) -> Result<Option<String>> {
        let is_own =
            name.split_once('.').is_some_and(|(prefix, _)| !matches!(prefix, "datafusion" | "cordon"));
        let value = match Known::find(name) {
            Some(known) => known.accept(value.as_deref())?,
            None if is_own => value,
            None => {
                return Err(Error::new(SqlState::UnknownSetting, format!("there is no setting {name}"))
                    .with_hint("your own settings need a prefix, as in app.tenant"));
            }
        };
        let lasting = self.lasting.iter().map(|(name, value)| (name, Some(value)));
        let held = lasting.chain(self.local.iter().map(|(name, value)| (name, value.as_ref())));
        let held = held.filter(|(other, _)| *other != name).map(|(name, value)| (name.as_str(), value));
        let bytes = held
            .chain([(name, value.as_ref())])
            .map(|(name, value)| name.len() + value.map_or(0, String::len));
        if bytes.sum::<usize>() > MAX_BYTES {
            return Err(Error::new(
                SqlState::TooLarge,
                format!("settings cannot hold more than {MAX_BYTES} bytes"),
            ));
        }
        Ok(value)
    }

    /// The size of all the names and values that are set.
    pub(super) fn bytes(&self) -> usize {
        let set = self.initial.iter().chain(&self.lasting).map(|(name, value)| name.len() + value.len());
        let local = self.local.iter().map(|(name, value)| name.len() + value.as_ref().map_or(0, String::len));
        set.chain(local).sum()
    }

    pub(crate) fn reset_all(&mut self) {
        self.lasting.clear();
        self.local.clear();
    }

    /// The same settings as `role` reads them, with `facts` about the session laid over them.
    pub(super) fn as_read_by<'a>(
        &self,
        role: &str,
        facts: impl IntoIterator<Item = (&'a str, String)>,
    ) -> Self {
        let mut settings = Self { role: role.into(), ..self.clone() };
        settings.local.extend(facts.into_iter().map(|(name, value)| (name.into(), Some(value))));
        settings
    }

    /// The same settings, with `schema` at the end of the search path.
    pub(crate) fn also_searching(&self, schema: &str) -> Self {
        let mut settings = self.clone();
        let path = format!("{}, {schema}", self.get(SEARCH_PATH).unwrap_or_default());
        settings.local.insert(SEARCH_PATH.into(), Some(path));
        settings
    }

    pub(crate) fn end_transaction(&mut self) {
        self.local.clear();
    }

    /// Every setting that has a value, by name.
    pub(crate) fn all(&self) -> impl Iterator<Item = (&str, &str)> {
        let own = self.initial.keys().chain(self.lasting.keys()).chain(self.local.keys()).map(String::as_str);
        let names: BTreeSet<_> = own.chain(KNOWN.iter().map(|known| known.name)).collect();
        names.into_iter().filter_map(|name| Some((name, self.get(name)?)))
    }

    /// The schemas in which a statement's unqualified names are looked for, in order.
    pub(crate) fn search_path(&self) -> impl Iterator<Item = &str> {
        let names = self.get(SEARCH_PATH).into_iter().flat_map(|path| path.split(','));
        names
            .map(|name| name.trim().trim_matches('"'))
            .map(|name| if name == "$user" { &self.role } else { name })
    }
}
