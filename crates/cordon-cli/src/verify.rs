//! `cordon verify`.

use std::path::Path;

use cordon::{Error, SqlState};
use cordon_audit::{Fault, Summary};

use crate::console::{Failed, notice, say};

pub(crate) fn audit(path: &Path) -> Result<(), Failed> {
    let Summary { lines, unfinished, last_hash, has_head } = cordon_audit::verify(path).map_err(|fault| {
        let (state, hint) = match fault {
            Fault::Io(_) => (SqlState::Io, "give the file that --audit named"),
            Fault::Newer(..) => (SqlState::Unsupported, "upgrade Cordon"),
            Fault::Resaved(_) => (SqlState::Damaged, "check the original, or a copy of its very bytes"),
            Fault::Changed(_) | Fault::Gap(_) | Fault::Cut(_) | Fault::Unfinished(_) => {
                (SqlState::Damaged, "the lines before that place are whole; compare the rest with a backup")
            }
        };
        Error::new(state, format!("audit trail {}: {fault}", path.display())).with_hint(hint)
    })?;
    if !has_head {
        notice("there is no .head file beside it, so statements removed from its very end would not show");
    }
    if unfinished > 0 {
        notice(&format!(
            "statements without an outcome, which still run or whose process died: {unfinished}"
        ));
    }
    say(format_args!("The chain is whole: {lines} lines."))?;
    if lines > 0 { say(format_args!("Hash of the last line: {last_hash}")) } else { Ok(()) }
}
