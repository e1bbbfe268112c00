//! Parquet files, which DataFusion reads.

use std::collections::BTreeMap;
use std::sync::Arc;

use cordon_guard::Result;
use cordon_guard::engine::plain_type;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::Statistics;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::cache::cache_manager::{CachedFileMetadata, SchemaFingerprint, TableScopedPath};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{ObjectMeta, ObjectStore};

use crate::Inspection;

const FOOTERS_AT_ONCE: usize = 32;

pub(super) async fn inspect(
    files: &[ObjectMeta],
    store: &Arc<dyn ObjectStore>,
    state: &dyn Session,
) -> Result<Inspection> {
    let found = ParquetFormat::default().infer_schema(state, store, files).await?;
    let columns =
        found.fields().iter().map(|field| Field::new(field.name(), plain_type(field.data_type()), true));
    Ok(Inspection {
        columns: Schema::new(columns.collect::<Vec<_>>()),
        options: BTreeMap::new(),
        notices: Vec::new(),
    })
}

pub(super) async fn plan(
    url: &ObjectStoreUrl,
    files: Vec<PartitionedFile>,
    columns: TableSchema,
    projection: Option<&Vec<usize>>,
    limit: Option<usize>,
    state: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let footers = Footers {
        store: state.runtime_env().object_store(url)?,
        fingerprint: Arc::new(SchemaFingerprint::from_schema(columns.file_schema())),
        columns: columns.file_schema().clone(),
        state,
    };
    let files = stream::iter(files).map(|file| footers.with_statistics(file)).buffered(FOOTERS_AT_ONCE);
    let files: Vec<_> = files.try_collect().await?;
    let total = |files: &[PartitionedFile]| {
        Statistics::try_merge_iter(
            files.iter().filter_map(|file| file.statistics.as_deref()),
            columns.table_schema(),
        )
    };
    let statistics = total(&files)?;
    let groups =
        FileGroup::new(files).split_files(state.config().target_partitions()).into_iter().map(|group| {
            let statistics = total(group.files())?;
            Ok(group.with_statistics(statistics.into()))
        });
    let (groups, format) = (groups.collect::<Result<_>>()?, ParquetFormat::default());
    let scan = FileScanConfigBuilder::new(url.clone(), format.file_source(columns))
        .with_file_groups(groups)
        .with_statistics(statistics)
        .with_projection_indices(projection.cloned())?
        .with_limit(limit);
    Ok(format.create_physical_plan(state, scan.build()).await?)
}

struct Footers<'a> {
    store: Arc<dyn ObjectStore>,
    columns: SchemaRef,
    fingerprint: Arc<SchemaFingerprint>,
    state: &'a dyn Session,
}

impl Footers<'_> {
    /// The session keeps them for as long as the file has the same size and time.
    async fn with_statistics(&self, file: PartitionedFile) -> Result<PartitionedFile> {
        let (cache, meta) =
            (self.state.runtime_env().cache_manager.get_file_statistic_cache(), &file.object_meta);
        let key = TableScopedPath { table: None, path: meta.location.clone() };
        let known = cache.as_ref().and_then(|cache| cache.get(&key));
        if let Some(known) = known.filter(|known| known.is_valid_for(meta, &self.fingerprint)) {
            return Ok(file.with_statistics(known.statistics));
        }
        let format = ParquetFormat::default();
        let statistics =
            Arc::new(format.infer_stats(self.state, &self.store, self.columns.clone(), meta).await?);
        if let Some(cache) = cache {
            cache.put(
                &key,
                CachedFileMetadata::new(meta.clone(), self.fingerprint.clone(), statistics.clone(), None),
            );
        }
        Ok(file.with_statistics(statistics))
    }
}
