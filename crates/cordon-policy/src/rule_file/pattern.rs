//! The selectors of a rule file: regular expressions that must match a whole name.

use fancy_regex::Regex;
use serde::Deserialize;

use crate::Member;

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(super) enum Pattern {
    /// Plain names with `|` between them, which most are.
    Names(Vec<String>),
    Regex(Box<Regex>),
}

/// A pattern gave up on a name, so nobody knows whether its rule applies.
#[derive(Clone, Copy, Debug)]
pub(super) struct Undecided;

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if !text.contains(|c| r"\.+*?()[]{}^$".contains(c)) {
            return Ok(Self::Names(text.split('|').map(Into::into).collect()));
        }
        // Alone first, or a stray bracket could close the group that anchors it.
        let pattern = without_quoting(&text);
        let compile = |pattern: &str| {
            Regex::new(pattern).map_err(|cause| format!("{text:?} is no regular expression ({cause})"))
        };
        compile(&pattern)?;
        Ok(Self::Regex(compile(&format!(r"\A(?:{pattern})\z"))?.into()))
    }
}

impl Pattern {
    pub(super) fn matches(&self, name: &str) -> Result<bool, Undecided> {
        match self {
            Self::Names(names) => Ok(names.iter().any(|known| known == name)),
            Self::Regex(regex) => regex.is_match(name).map_err(|_| Undecided),
        }
    }

    /// A role is one of its own groups, and so is `public`, only to a pattern that spells its name.
    /// To any other, such as `.*`, it needs a real membership, as in Trino.
    pub(super) fn matches_a_group(&self, member: &Member) -> Result<bool, Undecided> {
        match self {
            Self::Names(names) => Ok(names.iter().any(|name| member.belongs_to(name))),
            Self::Regex(_) => {
                member.groups().try_fold(false, |found, group| Ok(found || self.matches(group)?))
            }
        }
    }

    pub(super) fn is_one_name(&self) -> bool {
        matches!(self, Self::Names(names) if names.len() == 1)
    }
}

/// Java's `\Q...\E`, as escapes.
fn without_quoting(text: &str) -> String {
    let (mut pattern, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once('\\') {
        pattern += before;
        if let Some(quoted) = after.strip_prefix('Q') {
            let (literal, after) = quoted.split_once(r"\E").unwrap_or((quoted, ""));
            pattern += &fancy_regex::escape(literal);
            rest = after;
        } else {
            let mut chars = after.chars();
            pattern.extend(['\\'].into_iter().chain(chars.next()));
            rest = chars.as_str();
        }
    }
    pattern + rest
}
