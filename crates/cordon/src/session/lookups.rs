//! The plans that a session keeps for the lookups that it repeats.
//!
//! A plan is kept under its text, the types of its parameters, the role and the settings. All are dropped
//! when the rules change, which each use checks against the file. A use that is in any way out of the
//! ordinary gives nothing, and the statement then takes the usual way.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use cordon_guard::engine::Lookup;
use cordon_policy::rule_file::RuleFile;
use cordon_store::DataVersion;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

use super::connection::Variables;
use super::{Connection, Job};
use crate::audit::{Audit, redacted};
use crate::protocol::Standing;
use crate::snapshot::Snapshot;
use crate::statements::QueryStatement;
use crate::{Description, Result};

/// With these two, a session's plans take a few megabytes at most.
const MAX_PLANS: usize = 128;
const MAX_KEY_BYTES: usize = 4096;

#[derive(Default)]
pub(super) struct Lookups {
    /// What all the entries were planned under.
    rules: Option<(Arc<Snapshot>, Option<Arc<RuleFile>>)>,
    /// The last version of the file that was seen to have those rules.
    checked: Option<DataVersion>,
    entries: Vec<Entry>,
    uses: u64,
}

struct Entry {
    sql: String,
    types: Vec<DataType>,
    variables: Variables,
    modes: (&'static str, bool),
    last_use: u64,
    stage: Stage,
}

enum Stage {
    /// It has run once. Most statements never run again, so none is compiled the first time.
    Seen,
    Unsuited,
    Kept(Box<Kept>),
}

struct Kept {
    plan: Lookup,
    /// As the audit trail has it.
    text: String,
    /// The last answer to `describe`, with the types that it was given.
    description: Option<(Vec<Option<DataType>>, Description)>,
}

impl Connection {
    /// The rows of `job`, if a kept plan can give them at once.
    pub(super) fn look_up(&mut self, job: &Job) -> Option<RecordBatch> {
        let Job::Sql(sql, parameters, portal) = job else { return None };
        let index = self.position(sql, |entry| entry.takes(parameters) && entry.kept().is_some())?;
        let rows = self.glance(index, |kept| kept.plan.run(parameters))?;
        // With that many rows the portal stays open, as a cursor.
        if portal.as_ref().is_some_and(|portal| rows.num_rows() >= portal.rows) {
            return None;
        }
        if let Some(trail) = &self.shared.trail {
            let kept = self.lookups.entries.get(index)?.kept()?;
            let audit = Audit::new(Some(trail), self.identity(), || kept.text.clone());
            audit.note_uses(&|| kept.plan.uses().into());
            audit.count(rows.num_rows() as u64);
            audit.succeed().ok()?;
        }
        self.note_query();
        Some(rows)
    }

    /// The description of a statement whose plan is kept.
    pub(super) fn recall_description(
        &mut self,
        sql: &str,
        types: &[Option<DataType>],
    ) -> Option<Description> {
        let index =
            self.position(sql, |entry| entry.kept().and_then(|kept| kept.described(types)).is_some())?;
        self.glance(index, |kept| kept.described(types).cloned())
    }

    /// Call while the statement that made `description` has its view of the file.
    pub(super) fn keep_description(
        &mut self,
        sql: &str,
        types: Vec<Option<DataType>>,
        description: &Description,
    ) {
        let index = self.position(sql, |entry| entry.kept().is_some()).filter(|_| self.has_same_rules());
        if let Some(Entry { stage: Stage::Kept(kept), .. }) =
            index.and_then(|index| self.lookups.entries.get_mut(index))
        {
            kept.description = Some((types, description.clone()));
        }
    }

    /// Whether a statement with this text and these parameters could be kept.
    pub(super) fn may_keep(&self, sql: &str, parameters: &[ScalarValue]) -> bool {
        // The other outside sources are asked for each statement, and cannot say when their rules change.
        let options = &self.shared.options;
        !parameters.is_empty()
            && options.opa_url.is_none()
            && options.access_control.is_empty()
            && sql.len() + self.variables.settings.bytes() <= MAX_KEY_BYTES
    }

    /// Notes that `query` is about to run in the usual way, and compiles it if that is the second time.
    pub(super) async fn consider_keeping(
        &mut self,
        sql: String,
        query: &QueryStatement,
        parameters: &[ScalarValue],
    ) -> Result<()> {
        let mut catalog = Arc::unwrap_or_clone(self.context(Vec::new())?.catalog);
        let Ok(rule_file) = catalog.rule_file.clone().transpose() else { return Ok(()) };
        if !self.lookups.are_under(&self.snapshot, rule_file.as_ref()) {
            self.lookups = Lookups { rules: Some((self.snapshot.clone(), rule_file)), ..Lookups::default() };
        }
        let types: Vec<_> = parameters.iter().map(ScalarValue::data_type).collect();
        let Some(index) = self.position(&sql, |entry| entry.types == types) else {
            let (variables, modes) = (self.variables.clone(), self.modes());
            self.lookups.add(Entry { sql, types, variables, modes, last_use: 0, stage: Stage::Seen });
            return Ok(());
        };
        let Some(stage @ Stage::Seen) = self.lookups.touch(index) else { return Ok(()) };
        *stage = Stage::Unsuited;
        catalog.audit = Audit::default();
        catalog.planning = Arc::default();
        let query = query.clone();
        let compile = async move {
            // Whatever is wrong with the query, the usual way is about to report it.
            let plan = query.lookup(&catalog, &types).await.ok().flatten();
            let text = || redacted(&sql, &catalog.shared.options.limits);
            Ok(plan.map(|plan| Box::new(Kept { plan, text: text(), description: None })))
        };
        if let Some((kept, stage)) = self.apart(compile).await?.zip(self.lookups.touch(index)) {
            *stage = Stage::Kept(kept);
        }
        Ok(())
    }

    /// The entry for `sql` under the present role and settings.
    fn position(&self, sql: &str, is_wanted: impl Fn(&Entry) -> bool) -> Option<usize> {
        self.lookups.entries.iter().position(|entry| {
            entry.sql == sql
                && entry.variables == self.variables
                && entry.modes == self.modes()
                && is_wanted(entry)
        })
    }

    fn has_same_rules(&self) -> bool {
        let rule_file = self.shared.outside.rule_file().transpose();
        rule_file.is_ok_and(|rule_file| self.lookups.are_under(&self.snapshot, rule_file.as_ref()))
    }

    /// Runs `read` on the entry at `index`, in a view of the file that has the rules which it was planned under.
    fn glance<T>(&mut self, index: usize, read: impl FnOnce(&mut Kept) -> Option<T>) -> Option<T> {
        if self.standing() == Standing::Failed || self.canceller.is_pending() || !self.has_same_rules() {
            return None;
        }
        let attempt = |lookups: &mut Lookups| match lookups.touch(index)? {
            Stage::Kept(kept) => catch_unwind(AssertUnwindSafe(|| read(kept))).ok()?,
            Stage::Seen | Stage::Unsuited => None,
        };
        // Nobody else can change the rules under a writer. An older view would not show that they have.
        if self.holds_file() {
            return self.holds_lock().then(|| attempt(&mut self.lookups))?;
        }
        self.storage.with(|store| store.begin_glance()).ok()?;
        let found = self.file_has_same_rules().unwrap_or(false).then(|| attempt(&mut self.lookups)).flatten();
        self.storage.with(|store| store.end_glance()).ok().and(found)
    }

    fn file_has_same_rules(&mut self) -> Result<bool> {
        let version = self.storage.with(|store| store.data_version())?;
        let is_same = (version.is_some() && version == self.lookups.checked)
            || self.snapshot.is_current(&self.storage)?;
        self.lookups.checked = version.filter(|_| is_same);
        Ok(is_same)
    }
}

impl Lookups {
    fn are_under(&self, snapshot: &Arc<Snapshot>, rule_file: Option<&Arc<RuleFile>>) -> bool {
        self.rules.as_ref().is_some_and(|(known, known_file)| {
            Arc::ptr_eq(known, snapshot) && known_file.as_ref().map(Arc::as_ptr) == rule_file.map(Arc::as_ptr)
        })
    }

    /// Makes room by dropping the entry that has been unused for longest.
    fn add(&mut self, entry: Entry) {
        let oldest = self.entries.iter().enumerate().min_by_key(|(_, entry)| entry.last_use);
        if let Some((index, _)) = oldest.filter(|_| self.entries.len() >= MAX_PLANS) {
            self.entries.swap_remove(index);
        }
        self.entries.push(entry);
        self.touch(self.entries.len() - 1);
    }

    fn touch(&mut self, index: usize) -> Option<&mut Stage> {
        let entry = self.entries.get_mut(index)?;
        self.uses += 1;
        entry.last_use = self.uses;
        Some(&mut entry.stage)
    }
}

impl Entry {
    fn takes(&self, parameters: &[ScalarValue]) -> bool {
        parameters.iter().map(ScalarValue::data_type).eq(self.types.iter().cloned())
    }

    fn kept(&self) -> Option<&Kept> {
        if let Stage::Kept(kept) = &self.stage { Some(kept) } else { None }
    }
}

impl Kept {
    fn described(&self, types: &[Option<DataType>]) -> Option<&Description> {
        self.description.as_ref().filter(|(given, _)| given == types).map(|(_, description)| description)
    }
}
