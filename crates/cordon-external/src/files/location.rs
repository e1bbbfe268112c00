//! What `LOCATION` names: one file, a folder of files, or a pattern.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Component, Path as LocalPath, PathBuf};
use std::time::Duration;

use cordon_guard::{Error, Result, SqlState};
use cordon_policy::{External, FileFormat};
use datafusion::execution::object_store::ObjectStoreUrl;
use futures::TryStreamExt;
use glob::{MatchOptions, Pattern};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use tokio::time::timeout;

use super::s3::{self, store_error};
use crate::failure::bad_argument;
use crate::io_error;

const WILDCARDS: [char; 3] = ['*', '?', '['];
/// How long a bucket may take over one page of its listing. That is the first request of each scan.
const PATIENCE: Duration = Duration::from_secs(8);

#[derive(Debug)]
pub(super) struct Location {
    pub(super) store: ObjectStoreUrl,
    /// The file, or the folder that holds them all.
    root: Path,
    shape: Shape,
    shown: String,
}

#[derive(Debug)]
enum Shape {
    Folder,
    /// In a bucket, only asking tells which.
    FileOrFolder,
    /// It is matched against what follows the root.
    Pattern(Pattern),
}

impl Location {
    pub(super) fn of(definition: &External, folder: &LocalPath) -> Result<Self> {
        match definition.location.split_once("://") {
            None => Self::local(&folder.join(&definition.location)),
            Some(("file", path)) => Self::local(&folder.join(path)),
            Some(("s3" | "s3a", path)) => {
                let (bucket, key) = path.split_once('/').unwrap_or((path, ""));
                let store = s3::store_url(bucket, &definition.options)?;
                let first_wildcard = key.find(WILDCARDS).and_then(|at| key.get(..at));
                let (root, shape) =
                    match first_wildcard.map(|before| before.rfind('/').map_or(0, |slash| slash + 1)) {
                        Some(end) => (key.split_at(end).0, pattern(key.split_at(end).1)?),
                        None if key.is_empty() || key.ends_with('/') => (key, Shape::Folder),
                        None => (key, Shape::FileOrFolder),
                    };
                let root =
                    Path::parse(root).map_err(|cause| bad_argument(cause, "write s3://bucket/folder/"))?;
                Ok(Self { store, root, shape, shown: definition.location.clone() })
            }
            Some(_) => Err(Error::new(SqlState::Unsupported, "files can be on this machine or under s3://")
                .with_hint("for a database, write STORED AS POSTGRES")),
        }
    }

    /// A name that exists is never taken for a pattern.
    fn local(path: &LocalPath) -> Result<Self> {
        let is_literal = |part: &LocalPath| part.exists() || !part.to_string_lossy().contains(WILDCARDS);
        let root = path.ancestors().find(|part| is_literal(part)).unwrap_or(path);
        let rest: Vec<_> =
            path.components().skip(root.components().count()).map(Component::as_os_str).collect();
        let unreadable = |cause: std::io::Error| {
            Error::new(io_error(cause.kind().into()).state(), format!("{}: {cause}", root.display()))
                .with_hint("a relative LOCATION starts at the folder of the database file")
        };
        let root = root.canonicalize().map_err(unreadable)?;
        let shape = match rest.is_empty() {
            true if root.is_dir() => Shape::Folder,
            true => Shape::FileOrFolder,
            false => pattern(&rest.join("/".as_ref()).to_string_lossy())?,
        };
        let root = Path::from_absolute_path(root).map_err(|cause| bad_argument(cause, "rename it"))?;
        Ok(Self { store: ObjectStoreUrl::local_filesystem(), root, shape, shown: path.display().to_string() })
    }

    pub(super) fn is_remote(&self) -> bool {
        self.store != ObjectStoreUrl::local_filesystem()
    }

    /// The table's files as they are now, by name.
    pub(super) async fn list(&self, store: &dyn ObjectStore, format: FileFormat) -> Result<Vec<ObjectMeta>> {
        let may_be_file = matches!(self.shape, Shape::FileOrFolder);
        if may_be_file {
            match self.in_time(store.head(&self.root)).await {
                Err(missing) if missing.state() == SqlState::UnknownFile => {}
                file => return Ok(vec![self.stamped(file?)]),
            }
        }
        let (mut listing, mut files, mut is_empty) = (store.list(Some(&self.root)), Vec::new(), true);
        while let Some(file) = self.in_time(listing.try_next()).await? {
            is_empty = false;
            files.extend(self.holds(&file, format).then(|| self.stamped(file)));
        }
        if may_be_file && is_empty {
            return Err(Error::new(SqlState::UnknownFile, format!("{self} does not exist")));
        }
        files.sort_by(|one, other| one.location.cmp(&other.location));
        Ok(files)
    }

    /// The folders between the root and `file`, and then its name.
    pub(super) fn steps_to<'a>(&self, file: &'a ObjectMeta) -> impl Iterator<Item = &'a str> + use<'a> {
        let below = file.location.as_ref().strip_prefix(self.root.as_ref()).unwrap_or_default();
        below.split('/').filter(|step| !step.is_empty())
    }

    fn holds(&self, file: &ObjectMeta, format: FileFormat) -> bool {
        let extensions: &[&str] = match format {
            FileFormat::Csv => &["csv", "tsv"],
            FileFormat::Json => &["json", "jsonl", "ndjson"],
            FileFormat::Parquet | FileFormat::Postgres => &["parquet"],
        };
        let has =
            |wanted: &&str| file.location.extension().is_some_and(|found| found.eq_ignore_ascii_case(wanted));
        let (has_extension, steps) = (extensions.iter().any(has), self.steps_to(file).collect::<Vec<_>>());
        let Some((name, folders)) = steps.split_last() else { return false };
        // Writers keep their unfinished files and their own records under such names.
        let is_private = |step: &str| step.starts_with('_') && !step.contains('=');
        if steps.iter().any(|step| step.starts_with('.'))
            || folders.iter().any(|folder| is_private(folder))
            || (is_private(name) && !has_extension)
        {
            return false;
        }
        let Shape::Pattern(pattern) = &self.shape else { return has_extension };
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        let matches =
            |depth| steps.get(..depth).is_some_and(|steps| pattern.matches_with(&steps.join("/"), options));
        matches(steps.len()) || (has_extension && (1..steps.len()).any(matches))
    }

    /// DataFusion keeps what it has read of a file under its path, size and time. A bucket's times are in whole
    /// seconds, and two buckets can have the same path, so the fraction is made to tell them apart.
    fn stamped(&self, mut file: ObjectMeta) -> ObjectMeta {
        if self.is_remote() {
            let mut hasher = DefaultHasher::new();
            (&self.store, &file.e_tag).hash(&mut hasher);
            file.last_modified += Duration::from_nanos(hasher.finish() % 1_000_000_000);
        }
        file
    }

    async fn in_time<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Result<T> {
        let answer =
            timeout(if self.is_remote() { PATIENCE } else { Duration::MAX }, request).await.map_err(|_| {
                Error::new(SqlState::Unreachable, format!("{self} gave no answer within {PATIENCE:?}"))
                    .with_hint("check the endpoint and the network")
            });
        answer?.map_err(|cause| store_error(&cause, self))
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

/// Where `file` is on this machine.
pub(super) fn local_path(file: &Path) -> Result<PathBuf> {
    let path = object_store::local::LocalFileSystem::new().path_to_filesystem(file);
    path.map_err(|cause| store_error(&cause, file))
}

fn pattern(text: &str) -> Result<Shape> {
    let pattern = Pattern::new(text.trim_end_matches('/'));
    pattern
        .map(Shape::Pattern)
        .map_err(|cause| bad_argument(cause, "a pattern has *, ?, [abc], and **/ for any folders"))
}
