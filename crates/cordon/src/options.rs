//! What a host program can set.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use cordon_guard::engine::Cluster;
use cordon_process::memory_ration;

use crate::{AccessControl, FileKey, Limits};

/// How a [`Database`] is opened, and how its statements run.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Whether a missing file is created. It is by default.
    pub create: bool,
    /// The key of a file that is encrypted as a whole. A new file is encrypted with it.
    pub file_key: Option<FileKey>,
    /// What one statement may ask for.
    pub limits: Limits,
    /// How long one statement may run. By default there is no limit.
    pub statement_timeout: Option<Duration>,
    /// How long a writer waits for another. Five seconds by default.
    pub lock_timeout: Duration,
    /// How many parts of a query run at once. By default one for each core.
    pub partitions: Option<usize>,
    /// How many rows are worked on at a time. 8192 by default.
    pub batch_rows: usize,
    /// How much memory all sessions together may keep of the stored tables that they scan. 1 GiB by default.
    pub cache_bytes: usize,
    /// How many prepared statements a session may hold. 10,000 by default.
    pub max_prepared: usize,
    /// How many cursors it may have open. 100 by default.
    pub max_cursors: usize,
    /// Sources of rules besides the file's own. They bind everyone but superusers.
    pub access_control: Vec<Arc<dyn AccessControl>>,
    /// Another such source: a file of Trino's access-control rules, which is read again when it changes.
    pub rules_file: Option<PathBuf>,
    /// And another: the URL of a package of Open Policy Agent that answers Trino's requests.
    pub opa_url: Option<String>,
    /// How long that may take to answer one request. Five seconds by default.
    pub opa_timeout: Duration,
    /// The file to which each statement adds two lines. One that cannot add the first does not run.
    pub audit_file: Option<PathBuf>,
    /// The TCB statuses besides `UpToDate` with which an enclave may be given data.
    pub allowed_tcb_statuses: Vec<String>,
    /// Where queries over external files run, as `--cluster` sets it.
    #[doc(hidden)]
    pub cluster: Option<Arc<dyn Cluster>>,
}

impl Default for Options {
    /// If the process's address space is capped, the memory limit and the cache are each a twelfth of it at most.
    fn default() -> Self {
        let mut limits = Limits::default();
        limits.memory_bytes = memory_ration(limits.memory_bytes);
        Self {
            create: true,
            file_key: None,
            limits,
            statement_timeout: None,
            lock_timeout: Duration::from_secs(5),
            partitions: None,
            batch_rows: 8192,
            cache_bytes: memory_ration(1 << 30),
            max_prepared: 10_000,
            max_cursors: 100,
            access_control: Vec::new(),
            rules_file: None,
            opa_url: None,
            opa_timeout: Duration::from_secs(5),
            audit_file: None,
            allowed_tcb_statuses: Vec::new(),
            cluster: None,
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("create", &self.create)
            .field("limits", &self.limits)
            .finish_non_exhaustive()
    }
}
