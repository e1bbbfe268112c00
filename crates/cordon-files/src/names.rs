//! Folding names, and keeping them apart.

use std::collections::{HashMap, HashSet};

/// A name as SQL spells it without quotes.
pub(crate) fn fold(name: &str) -> String {
    name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').to_lowercase()
}

/// Hands out each name once. A repeat gets a suffix: `id`, `id_2`, `id_3`.
#[derive(Default)]
pub(crate) struct UniqueNames {
    /// Names that will be claimed, and that no made-up name may take first.
    expected: HashSet<String>,
    /// Each name handed out, with the last suffix that was tried on it.
    suffixes: HashMap<String, usize>,
}

impl UniqueNames {
    pub(crate) fn expecting(names: impl IntoIterator<Item = String>) -> Self {
        Self { expected: names.into_iter().collect(), suffixes: HashMap::new() }
    }

    pub(crate) fn claim(&mut self, name: &str) -> String {
        if self.suffixes.contains_key(name) { self.with_suffix(name) } else { self.take(name.to_owned()) }
    }

    /// Like [`claim`](Self::claim), but gives way to an expected name.
    pub(crate) fn make_up(&mut self, name: &str) -> String {
        if self.expected.contains(name) { self.with_suffix(name) } else { self.claim(name) }
    }

    fn with_suffix(&mut self, stem: &str) -> String {
        let mut suffix = self.suffixes.get(stem).copied().unwrap_or(1);
        let name = loop {
            suffix += 1;
            let name = format!("{stem}_{suffix}");
            if !self.suffixes.contains_key(&name) && !self.expected.contains(&name) {
                break name;
            }
        };
        if let Some(last) = self.suffixes.get_mut(stem) {
            *last = suffix;
        }
        self.take(name)
    }

    fn take(&mut self, name: String) -> String {
        self.suffixes.insert(name.clone(), 1);
        name
    }
}
