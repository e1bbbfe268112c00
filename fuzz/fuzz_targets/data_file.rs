//! Any file is surveyed or refused, and one that was surveyed can be read and printed whole.

#![no_main]

use std::io::Write;

use cordon_files::{DataFile, Misfits, OutputFormat, ReadOptions, ResultWriter};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut saved = tempfile::NamedTempFile::new().unwrap();
    saved.write_all(bytes).unwrap();
    let Ok(mut file) = DataFile::open(saved.path(), &ReadOptions::default()) else { return };
    let Ok(survey) = file.survey(None) else { return };
    assert!(!survey.notices.concat().contains(char::is_control), "{:?}", survey.notices);
    // Parquet's survey reads only the footer, and the pages are another library's to parse.
    if bytes.starts_with(b"PAR1") {
        return;
    }
    let mut writer = ResultWriter::new(Vec::new(), OutputFormat::Table, survey.schema.clone());
    for chunk in file.read(survey.schema, Misfits::Fail).unwrap() {
        writer.write(&chunk.unwrap().rows).unwrap();
    }
    writer.finish().unwrap();
});
