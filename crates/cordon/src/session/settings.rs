//! What `SET` and `set_config` change. None of it can alter an identity or switch off a rule.

use std::collections::BTreeMap;

use cordon_policy::DEFAULT_SCHEMA;

use crate::{Error, Result, SqlState};

const SEARCH_PATH: &str = "search_path";
const TIME_ZONE: &str = "timezone";
const BUILT_IN: [(&str, &str); 3] =
    [("application_name", ""), (SEARCH_PATH, DEFAULT_SCHEMA), (TIME_ZONE, "UTC")];
/// Names and values together. A query could otherwise fill the memory through `set_config`.
const MAX_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    lasting: BTreeMap<String, String>,
    /// Until the transaction ends. `None` stands for the default.
    local: BTreeMap<String, Option<String>>,
}

impl Settings {
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        let name = name.to_lowercase();
        let set = self.local.get(&name).map_or_else(|| self.lasting.get(&name), Option::as_ref);
        set.map(String::as_str)
            .or_else(|| BUILT_IN.iter().find(|(known, _)| *known == name).map(|(_, value)| *value))
    }

    pub(crate) fn require(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| {
            Error::new(SqlState::UnknownSetting, format!("setting {name} is not set"))
                .with_hint("SET it first; current_setting(name, true) gives NULL instead of this error")
        })
    }

    /// Sets `name`, or with `None` resets it.
    pub(crate) fn set(&mut self, name: &str, value: Option<String>, is_local: bool) -> Result<()> {
        let name = name.to_lowercase();
        let is_own =
            name.split_once('.').is_some_and(|(prefix, _)| !matches!(prefix, "datafusion" | "cordon"));
        if !is_own && BUILT_IN.iter().all(|(known, _)| *known != name) {
            return Err(Error::new(SqlState::UnknownSetting, format!("there is no setting {name}"))
                .with_hint("your own settings need a prefix, as in app.tenant"));
        }
        if name == TIME_ZONE && value.as_ref().is_some_and(|zone| !zone.eq_ignore_ascii_case("UTC")) {
            return Err(Error::new(SqlState::Unsupported, "a session's time zone is always UTC")
                .with_hint("convert a value with to_local_time(value AT TIME ZONE 'Europe/Paris')"));
        }
        let held: usize = self
            .all()
            .filter(|(other, _)| *other != name)
            .map(|(name, value)| name.len() + value.len())
            .sum();
        if held + name.len() + value.as_ref().map_or(0, String::len) > MAX_BYTES {
            return Err(Error::new(
                SqlState::TooLarge,
                format!("settings cannot hold more than {MAX_BYTES} bytes"),
            ));
        }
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
        let own = self.lasting.keys().chain(self.local.keys()).map(String::as_str);
        let names: std::collections::BTreeSet<_> = own.chain(BUILT_IN.map(|(name, _)| name)).collect();
        names.into_iter().filter_map(|name| Some((name, self.get(name)?)))
    }

    /// The schemas in which a statement's unqualified names are looked for, in order.
    pub(crate) fn search_path(&self) -> impl Iterator<Item = &str> {
        self.get(SEARCH_PATH)
            .into_iter()
            .flat_map(|path| path.split(','))
            .map(|name| name.trim().trim_matches('"'))
    }
}
