//! The chain, and what it shows of a file that was tampered with.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

use std::path::{Path, PathBuf};

use cordon_audit::{Event, Fault, Log, Outcome, Reach, Verdict, verify};
use tempfile::TempDir;

fn record(log: &Log, id: &str, text: &str) {
    let (role, reach) = ("ana", &Reach::default());
    log.append(&Event::Start { id, role, user: role, text, reach, verdict: Verdict::Allowed }, false)
        .unwrap();
    log.append(&Event::End { id, role, outcome: Outcome::Ok, sqlstate: None, rows: 1, reach: None }, false)
        .unwrap();
}

/// A trail of three statements, and its lines.
fn trail() -> (TempDir, PathBuf, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("trail");
    ["1", "2", "3"]
        .into_iter()
        .for_each(|id| record(&Log::new(path.clone()), id, "SELECT \"\u{1b}[2J\u{202e}\n\""));
    let lines = std::fs::read_to_string(&path).unwrap().split_inclusive('\n').map(String::from).collect();
    (folder, path, lines)
}

fn verify_as(path: &Path, lines: &[String]) -> Result<u64, Fault> {
    std::fs::write(path, lines.concat()).unwrap();
    verify(path).map(|summary| summary.lines)
}

#[test]
fn a_whole_trail_passes_and_holds_nothing_that_a_terminal_acts_on() {
    let (_folder, path, lines) = trail();
    assert_eq!(verify_as(&path, &lines).unwrap(), 6);
    assert!(lines.iter().all(|line| line.trim_end().chars().all(|c| c.is_ascii_graphic() || c == ' ')));
}

#[test]
fn every_changed_byte_is_noticed() {
    let (_folder, path, lines) = trail();
    let whole = lines.concat().into_bytes();
    for position in 0..whole.len() {
        let mut changed = whole.clone();
        changed[position] ^= 1;
        std::fs::write(&path, changed).unwrap();
        assert!(verify(&path).is_err(), "byte {position}");
    }
}

#[test]
fn so_is_every_run_of_lines_that_is_removed_and_every_line_that_is_repeated_or_moved() {
    let (_folder, path, lines) = trail();
    for start in 0..lines.len() {
        for end in start + 1..=lines.len() {
            assert!(verify_as(&path, &[&lines[..start], &lines[end..]].concat()).is_err(), "{start}..{end}");
        }
        assert!(verify_as(&path, &[&lines[..=start], &lines[start..]].concat()).is_err());
        let mut moved = lines.clone();
        moved.swap(start, (start + 1) % lines.len());
        assert!(verify_as(&path, &moved).is_err());
    }
}

#[test]
fn a_later_statement_does_not_mend_a_cut_end() {
    let (_folder, path, lines) = trail();
    assert!(matches!(verify_as(&path, &lines[..4]), Err(Fault::Cut(4))));
    record(&Log::new(path.clone()), "4", "SELECT ?");
    assert!(matches!(verify(&path), Err(Fault::Gap(5))));
}

#[test]
fn a_copy_without_its_head_passes_unless_it_stops_within_a_statement() {
    let (folder, _, lines) = trail();
    let copy = folder.path().join("copy");
    assert_eq!(verify_as(&copy, &lines).unwrap(), 6);
    assert!(matches!(verify_as(&copy, &lines[..5]), Err(Fault::Unfinished(5))));
}

#[test]
fn several_writers_keep_one_chain() {
    let (_folder, path, _) = trail();
    std::thread::scope(|scope| {
        for writer in 0..4 {
            let log = Log::new(path.clone());
            scope.spawn(move || {
                (0..25).for_each(|turn| record(&log, &format!("{writer}.{turn}"), "SELECT ?"))
            });
        }
    });
    let summary = verify(&path).unwrap();
    assert_eq!((summary.lines, summary.unfinished), (206, 0));
}

#[test]
fn a_newer_format_is_told_from_damage() {
    let (_folder, path, lines) = trail();
    assert!(matches!(
        verify_as(&path, &[lines[0].replace("\"format\":1", "\"format\":2")]),
        Err(Fault::Newer(1, 2))
    ));
}

#[test]
fn a_damaged_head_is_named_with_a_remedy() {
    let (_folder, path, _) = trail();
    for damage in [b"1 x".as_slice(), b"\xff"] {
        std::fs::write(path.with_extension("head"), damage).unwrap();
        let said = verify(&path).unwrap_err().to_string();
        assert!(said.contains("trail.head is damaged") && said.contains("move it aside"), "{said}");
    }
}
