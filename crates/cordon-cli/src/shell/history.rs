//! What was typed before, kept in a file that only its owner can read.

use std::path::PathBuf;

use rustyline::Editor;
use rustyline::history::DefaultHistory;

use super::completion::Words;

/// Names the file. When it is empty, no history is kept.
const VARIABLE: &str = "CORDON_HISTORY";

/// A shell works without its history, so a file that cannot be read or written is no error.
pub(super) struct History(Option<PathBuf>);

impl History {
    pub(super) fn load(editor: &mut Editor<Words, DefaultHistory>) -> Self {
        let in_home = || Some(std::env::home_dir()?.join(".cordon_history"));
        let path = std::env::var_os(VARIABLE).map(PathBuf::from).or_else(in_home).filter(|path| path != "");
        let _ = path.as_ref().map(|path| editor.load_history(path));
        Self(path)
    }

    /// Adds an entry, unless it may hold a password.
    pub(super) fn add(&self, editor: &mut Editor<Words, DefaultHistory>, statements: &[&str]) {
        if !statements.iter().any(|statement| cordon::protocol::holds_secret(statement)) {
            let _ = editor.add_history_entry(statements.join(" ").trim_end());
            let _ = self.0.as_ref().map(|path| editor.append_history(path));
        }
    }
}
