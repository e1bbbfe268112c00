//! What the planners of one statement share.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

#[derive(Debug, Default)]
pub(crate) struct Planning {
    notices: Mutex<BTreeSet<String>>,
}

impl Planning {
    pub(super) fn notice(&self, notice: String) {
        self.notices.lock().unwrap_or_else(PoisonError::into_inner).insert(notice);
    }

    pub(crate) fn take_notices(&self) -> BTreeSet<String> {
        std::mem::take(&mut self.notices.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
