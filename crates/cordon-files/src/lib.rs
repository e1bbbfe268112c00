//! Data files in, results out.
//!
//! - [`DataFile`] reads CSV, TSV, JSON, JSON Lines and Parquet as people save them.
//! - [`CopyFormat`] reads and writes PostgreSQL's `COPY` formats, and guesses nothing.
//! - [`ResultWriter`] prints results for a terminal, a program or a spreadsheet.
//!
//! Follow the line `00501;03/04/2024;1,5` of a spreadsheet's export:
//!
//! 1. `sniff` sees that the file is text, and `text` decodes it a window at a time.
//! 2. `csv` finds the semicolons and the header in a sample, and splits the line into a `Record`.
//! 3. `survey` sees every value of every column. The first column has leading zeros, so it is text.
//!    A `31/01/2024` further down shows that days come first; without one, the survey would stop
//!    and name the option that settles it. The third column has decimal commas.
//! 4. On a second pass, `value` parses each cell exactly or not at all, and `chunks` hands out
//!    batches of bounded size.
//!
//! ```
//! use cordon_files::{DataFile, Misfits, OutputFormat, ReadOptions, ResultWriter};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("rates.csv");
//! std::fs::write(&path, "Zip;Since;Rate\n00501;03/04/2024;1,5\n10001;31/01/2024;2,0\n")?;
//! let mut file = DataFile::open(&path, &ReadOptions::default())?;
//! let schema = file.survey(None)?.schema;
//!
//! let mut out = Vec::new();
//! let mut writer = ResultWriter::new(&mut out, OutputFormat::Csv, schema.clone());
//! for chunk in file.read(schema, Misfits::Fail)? {
//!     writer.write(&chunk?.rows)?;
//! }
//! writer.finish()?;
//! assert_eq!(out, b"zip,since,rate\n00501,2024-04-03,1.5\n10001,2024-01-31,2.0\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! This crate is a part of the `cordon` crate's implementation. Programs depend on that one.

mod chunks;
mod copy;
mod csv;
mod encoding;
mod error;
mod file;
mod header;
mod json;
mod names;
mod object;
mod options;
mod output;
mod parquet;
mod record;
mod sniff;
mod source;
mod survey;
mod target;
mod text;
mod value;

pub use chunks::{Chunk, Chunks, Misfits};
pub use copy::CopyFormat;
pub use error::{Error, ErrorKind, Result};
pub use file::DataFile;
pub use options::ReadOptions;
pub use output::{OutputFormat, ResultWriter, printable};
pub use survey::Survey;
pub use text::read_text;
