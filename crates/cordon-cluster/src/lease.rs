//! A job lasts while its client asks after it. So a client that dies leaves no work and no rows behind.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tonic::metadata::MetadataMap;

pub(crate) const RENEWAL_INTERVAL: Duration = Duration::from_secs(3);
const TERM: Duration = Duration::from_secs(20);
const HEADER: &str = "cordon-job";

/// When the scheduler last heard of each job.
#[derive(Default)]
pub(crate) struct Leases(Mutex<HashMap<String, Instant>>);

/// Makes a request renew the lease of `job`.
pub(crate) fn mention(job: &str, headers: &mut MetadataMap) {
    if let Ok(job) = job.parse() {
        headers.insert(HEADER, job);
    }
}

impl Leases {
    pub(crate) fn renew(&self, headers: &MetadataMap) {
        if let Some(job) = headers.get(HEADER).and_then(|job| job.to_str().ok()) {
            self.0.lock().insert(job.into(), Instant::now());
        }
    }

    pub(crate) fn take_expired(&self) -> Vec<String> {
        self.0.lock().extract_if(|_, heard| heard.elapsed() > TERM).map(|(job, _)| job).collect()
    }
}
