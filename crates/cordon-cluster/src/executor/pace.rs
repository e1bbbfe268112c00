//! How often an executor talks to the scheduler. A stage starts only when the last one is reported.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_core::JobId;
use ballista_executor::execution_engine::QueryStageExecutor;
use ballista_executor::metrics::ExecutorMetricsCollector;
use parking_lot::Mutex;
use tokio::sync::Notify;

const BUSY_PAUSE: Duration = Duration::from_millis(2);
const IDLE_PAUSE: Duration = Duration::from_millis(25);
/// For so long after a task, more are expected.
const BUSY_SPELL: Duration = Duration::from_secs(2);
const JOBS_REMEMBERED: usize = 64;

pub(super) struct Pace {
    /// Makes Ballista report and ask for work.
    pub(super) signal: Arc<Notify>,
    log: fn(&str),
    /// The latest jobs, each with the end of its last task here. The most recent is last.
    jobs: Mutex<VecDeque<(JobId, Instant)>>,
}

impl Pace {
    pub(super) fn new(log: fn(&str)) -> Self {
        Self { signal: Arc::default(), log, jobs: Mutex::default() }
    }

    pub(super) async fn keep(&self) {
        loop {
            let is_busy = self.jobs.lock().back().is_some_and(|(_, ended)| ended.elapsed() < BUSY_SPELL);
            tokio::time::sleep(if is_busy { BUSY_PAUSE } else { IDLE_PAUSE }).await;
            self.signal.notify_one();
        }
    }
}

impl ExecutorMetricsCollector for Pace {
    fn record_stage(&self, job: &JobId, _: usize, _: usize, _: Arc<dyn QueryStageExecutor>) {
        let mut jobs = self.jobs.lock();
        let known = jobs.iter().position(|(known, _)| known == job);
        if known.is_none() {
            (self.log)(&format!("ran a task of job {job}"));
        }
        if let Some(stale) = known.or((jobs.len() == JOBS_REMEMBERED).then_some(0)) {
            jobs.remove(stale);
        }
        jobs.push_back((job.clone(), Instant::now()));
    }
}
