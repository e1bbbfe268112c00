//! A data file, from opening to reading.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};

use crate::chunks::{Chunks, Misfits, RecordChunks};
use crate::csv::{CsvRecords, Layout};
use crate::error::Result;
use crate::json::JsonRecords;
use crate::options::{FileFormat, ReadOptions};
use crate::parquet::ParquetFile;
use crate::record::Records;
use crate::source::{Bytes, Progress, Source};
use crate::survey::{self, Survey};
use crate::target::Target;
use crate::value::Origin;

/// A CSV, TSV, JSON, JSON Lines or Parquet file. Memory does not grow with its size.
pub struct DataFile {
    source: Source,
    content: Content,
    /// What the caller gave, with the format and the layout filled in.
    given: ReadOptions,
    surveyed: Option<ReadOptions>,
    report: Option<Arc<dyn Fn(u64, u64) + Send + Sync>>,
}

enum Content {
    Text(TextFormat),
    Parquet(ParquetFile),
}

enum TextFormat {
    Csv(Layout),
    Json,
}

impl DataFile {
    /// Opens a file and detects its format, encoding, delimiter and header, unless `options` give them.
    ///
    /// Content counts for more than the extension. A pipe is first copied to an unnamed temporary file.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        Self::of(Source::open(path, options)?, options)
    }

    /// Likewise for a text file of `size` bytes that lies elsewhere. `reopen` is called for each pass over it.
    pub fn from_stream(
        name: &str,
        size: u64,
        reopen: impl Fn() -> io::Result<Box<dyn Read + Send>> + Send + Sync + 'static,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::of(Source::of(Bytes::Stream(Box::new(reopen)), size, Path::new(name), options)?, options)
    }

    fn of(source: Source, options: &ReadOptions) -> Result<Self> {
        let mut given = ReadOptions { file_format: Some(source.format), ..options.clone() };
        let content = match source.format {
            FileFormat::Parquet => Content::Parquet(ParquetFile::open(&source)?),
            FileFormat::Json | FileFormat::JsonLines => Content::Text(TextFormat::Json),
            FileFormat::Csv | FileFormat::Tsv => {
                let layout = Layout::detect(&source, options)?;
                layout.describe(&mut given);
                Content::Text(TextFormat::Csv(layout))
            }
        };
        Ok(Self { source, content, given, surveyed: None, report: None })
    }

    /// Has `report` called with the work done and the work in all, in bytes over all passes.
    pub fn on_progress(&mut self, report: impl Fn(u64, u64) + Send + Sync + 'static) {
        self.report = Some(Arc::new(report));
    }

    /// Settles the type and the forms of each column, in one pass over the whole file.
    ///
    /// With a `target`, each column takes the name and the type of the target's column of the same
    /// name in any letter case, or at the same position if the file has no header. A column that
    /// the target lacks is an error. The schema has the file's columns, in the file's order.
    pub fn survey(&mut self, target: Option<&Schema>) -> Result<Survey> {
        let by_position =
            matches!(&self.content, Content::Text(TextFormat::Csv(layout)) if !layout.has_header);
        let target = target.map(|schema| Target::new(schema, by_position));
        let target = target.as_ref();
        let survey = match &self.content {
            Content::Parquet(file) => file.survey(target, &self.given)?,
            Content::Text(format) => {
                survey::of_records(self.records(format, self.progress(0, 2))?.as_mut(), target, &self.given)?
            }
        };
        self.surveyed = Some(survey.options.clone());
        Ok(survey)
    }

    /// Streams the columns that `schema` names, as its types. Every column of a batch is nullable.
    ///
    /// This needs either a [`survey`](Self::survey), or a file opened with the options of an earlier one.
    pub fn read(self, schema: SchemaRef, misfits: Misfits) -> Result<Chunks> {
        let options = self.surveyed.as_ref().unwrap_or(&self.given);
        let format = match &self.content {
            Content::Parquet(file) => {
                return file.read(&self.source, &schema, options, misfits, self.progress(0, 1));
            }
            Content::Text(format) => format,
        };
        let passes_done = u64::from(self.surveyed.is_some());
        let records = self.records(format, self.progress(passes_done, passes_done + 1))?;
        if matches!(format, TextFormat::Csv(_)) {
            records.header().require(&schema, options)?;
        }
        RecordChunks::start(records, schema, options.clone(), Origin::TextFile, misfits)
    }

    fn records(&self, format: &TextFormat, progress: Option<Progress>) -> Result<Box<dyn Records>> {
        let mut text = self.source.text(progress)?;
        text.skip_lines(self.given.skip_lines.unwrap_or(0))?;
        Ok(match format {
            TextFormat::Csv(layout) => Box::new(CsvRecords::start(text, layout.clone())?),
            TextFormat::Json => Box::new(JsonRecords::start(text)?),
        })
    }

    fn progress(&self, passes_done: u64, passes: u64) -> Option<Progress> {
        let (report, size) = (self.report.clone()?, self.source.size);
        Some(Arc::new(move |done| report(passes_done * size + done.min(size), passes * size)))
    }
}
