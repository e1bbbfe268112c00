//! Importing bytes as `cordon import` would, and judging the outcome.

use std::io::Write;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use cordon_files::{Chunks, DataFile, ErrorKind, Misfits, OutputFormat, ReadOptions, Result, ResultWriter};
use tempfile::NamedTempFile;

pub(crate) struct Import {
    file: NamedTempFile,
    options: ReadOptions,
    target: Option<SchemaRef>,
}

/// A file whose name says nothing about its format.
pub(crate) fn file(bytes: impl AsRef<[u8]>) -> Import {
    file_named("", bytes)
}

pub(crate) fn file_named(suffix: &str, bytes: impl AsRef<[u8]>) -> Import {
    let mut file = NamedTempFile::with_suffix(suffix).unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    Import { file, options: ReadOptions::default(), target: None }
}

impl Import {
    pub(crate) fn with(mut self, key: &str, value: &str) -> Self {
        self.options.set(key, value).unwrap();
        self
    }

    pub(crate) fn into_table(self, columns: &[(&str, DataType)]) -> Self {
        Self { target: Some(schema(columns)), ..self }
    }

    pub(crate) fn open(&self) -> Result<DataFile> {
        self.open_with(&self.options)
    }

    pub(crate) fn open_with(&self, options: &ReadOptions) -> Result<DataFile> {
        DataFile::open(self.file.path(), options)
    }

    pub(crate) fn run(&self) -> Result<Loaded> {
        let mut file = self.open()?;
        let survey = file.survey(self.target.as_deref())?;
        let (rows, lines) = gather(&survey.schema, file.read(survey.schema.clone(), Misfits::Fail)?)?;
        Ok(Loaded { rows, lines, notices: survey.notices })
    }

    /// Expects these rows, written as the format `csv` writes them.
    #[track_caller]
    pub(crate) fn gives(&self, csv: &str) -> Loaded {
        let loaded = self.run().unwrap();
        assert_eq!(print(OutputFormat::Csv, &loaded.rows), csv, "{:?}", loaded.notices);
        loaded
    }

    #[track_caller]
    pub(crate) fn fails(&self, kind: ErrorKind, words: &[&str]) {
        assert_fails(self.run(), kind, words);
    }
}

pub(crate) struct Loaded {
    pub(crate) rows: RecordBatch,
    pub(crate) lines: Vec<u64>,
    notices: Vec<String>,
}

impl Loaded {
    #[track_caller]
    pub(crate) fn typed(self, types: &[DataType]) -> Self {
        let found: Vec<_> = self.rows.columns().iter().map(|column| column.data_type().clone()).collect();
        assert_eq!(found, types);
        self
    }

    #[track_caller]
    pub(crate) fn noting(self, words: &str) -> Self {
        assert!(self.notices.iter().any(|notice| notice.contains(words)), "{:?}", self.notices);
        self
    }

    #[track_caller]
    pub(crate) fn silently(self) -> Self {
        assert_eq!(self.notices, [""; 0]);
        self
    }
}

/// Expects an error of this kind, with all the `words` in its message or its hint.
#[track_caller]
pub(crate) fn assert_fails<T>(result: Result<T>, kind: ErrorKind, words: &[&str]) {
    let error = result.map(drop).unwrap_err();
    let text = format!("{error}\n{}", error.hint().unwrap_or_default());
    assert_eq!(error.kind(), kind, "{text}");
    for word in words {
        assert!(text.contains(word), "{word:?} is not in: {text}");
    }
}

pub(crate) fn gather(schema: &SchemaRef, chunks: Chunks) -> Result<(RecordBatch, Vec<u64>)> {
    let chunks = chunks.collect::<Result<Vec<_>>>()?;
    let rows = concat_batches(schema, chunks.iter().map(|chunk| &chunk.rows)).unwrap();
    Ok((rows, chunks.into_iter().flat_map(|chunk| chunk.lines).collect()))
}

pub(crate) fn schema(columns: &[(&str, DataType)]) -> SchemaRef {
    let fields = columns.iter().map(|(name, data_type)| Field::new(*name, data_type.clone(), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

pub(crate) fn batch<'a>(columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> RecordBatch {
    let columns = columns.into_iter().map(|(name, array)| (name, array, true));
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

pub(crate) fn print(format: OutputFormat, rows: &RecordBatch) -> String {
    let mut out = Vec::new();
    let mut writer = ResultWriter::new(&mut out, format, rows.schema());
    writer.write(rows).unwrap();
    writer.finish().unwrap();
    String::from_utf8(out).unwrap()
}

pub(crate) fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}
