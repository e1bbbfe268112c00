//! Checksums on the rows of a plain table.

use std::io::{Seek, SeekFrom, Write};
use std::process::Command;

use cordon_store::{ColumnType, Fault, Hint, Problem, ScanField};

use crate::clinic::*;

fn checksummed(rows: i64) -> (Clinic, Session) {
    let clinic = Clinic::new(rows);
    let admin = clinic.login("admin");
    admin.write(|store| store.set_checksums(&admin.table(TABLE), true)).unwrap();
    (clinic, admin)
}

#[test]
fn honest_changes_keep_the_checksums_and_stock_sqlite_reads_the_table() {
    let (clinic, mut admin) = checksummed(10);
    admin.insert([1]).unwrap();
    admin.update(3, 1, text("changed")).unwrap();
    for number in 0..120 {
        let added = column(&format!("c{number}"), ColumnType::Double);
        admin.write(|store| store.add_column(&admin.table(TABLE), &added, &numbers([number]))).unwrap();
    }
    admin.write(|store| store.drop_column(&admin.table(TABLE), "c0")).unwrap();
    admin.edit_table(TABLE, |table| table.sealing.encrypted = true).unwrap();
    admin.insert([2]).unwrap();
    admin.edit_table(TABLE, |table| table.sealing.encrypted = false).unwrap();

    assert_eq!((admin.table(TABLE).columns.len(), admin.row_ids(ALL).unwrap().len()), (121, 12));
    assert_eq!(
        output_of(Command::new("sqlite3").arg(&clinic.path).arg("SELECT note FROM patients WHERE rowid = 3")),
        "changed"
    );
    let mut dump = Vec::new();
    admin.store.dump(&mut dump).unwrap();
    let verified = Session::open(&restored(&clinic, &dump), None).unwrap().store.verify(None).unwrap();
    assert_eq!((verified.checksummed_tables, verified.faults), (1, vec![]));
    clinic.sqlite().execute_batch("UPDATE patients SET c119 = 0 WHERE rowid = 1").unwrap();
    assert_eq!(state(admin.read(ALL)), "XX001");
}

#[test]
fn a_changed_row_fails_each_read_and_no_write_hides_that() {
    let (clinic, admin) = checksummed(10);
    clinic
        .sqlite()
        .execute_batch("UPDATE patients SET note = 'x' WHERE rowid = 4; INSERT INTO patients (id) VALUES (1)")
        .unwrap();
    let reads = [ALL, &with_id(1004), &Hint::OneOf(ScanField::Column(1), text(&note(1004)))]
        .map(|hint| state(admin.read(hint)));
    assert_eq!(reads, ["XX001"; 3]);
    assert_eq!(state(admin.scan(TABLE, vec![ScanField::Column(0)], ALL)), "XX001");
    assert_eq!(state(admin.update(4, 0, numbers([4]))), "XX001");
    assert_eq!(state(admin.write(|store| store.drop_column(&admin.table(TABLE), "note"))), "XX001");
    assert_eq!(admin.row_ids(&with_id(1005)).unwrap(), [5]);

    let faults = [4, 11].map(|row| Fault {
        table: Some(TABLE.into()),
        rows: Some((row, row)),
        problem: Problem::Checksum,
    });
    let mut dump = Vec::new();
    assert_eq!(clinic.keyless().salvage(&mut dump).unwrap(), faults);
    assert_eq!(
        Session::open(&restored(&clinic, &dump), None).unwrap().row_ids(ALL).unwrap(),
        [1, 2, 3, 5, 6, 7, 8, 9, 10]
    );

    admin.write(|store| store.set_checksums(&admin.table(TABLE), false)).unwrap();
    assert_eq!(admin.row_ids(ALL).unwrap().len(), 11);
}

#[test]
fn salvage_reads_past_a_destroyed_page() {
    let clinic = Clinic::without_roles(2000);
    let bytes = std::fs::read(&clinic.path).unwrap();
    let has = |page: &[u8], row: i64| {
        page.windows(note(0).len()).any(|window| window == note(1000 + row).as_bytes())
    };
    let page = bytes.chunks(4096).position(|page| has(page, 1000)).unwrap();
    let mut file = std::fs::File::options().write(true).open(&clinic.path).unwrap();
    file.seek(SeekFrom::Start(page as u64 * 4096)).and_then(|_| file.write_all(&[0xee; 4096])).unwrap();

    let mut dump = Vec::new();
    assert!(clinic.keyless().dump(&mut Vec::new()).is_err());
    assert_eq!(
        clinic.keyless().salvage(&mut dump).unwrap().last().unwrap().to_string(),
        "table patients: SQLite's pages are damaged"
    );
    let intact: Vec<_> = (1..=2000).filter(|row| !has(&bytes[page * 4096..][..4096], *row)).collect();
    assert_eq!(Session::open(&restored(&clinic, &dump), None).unwrap().row_ids(ALL).unwrap(), intact);
}

#[test]
fn salvage_ends_although_a_damaged_rowid_leads_back() {
    let clinic = Clinic::without_roles(2000);
    let mut bytes = std::fs::read(&clinic.path).unwrap();
    let wanted = note(2000);
    let has_row = |page: &[u8]| page.windows(wanted.len()).any(|window| window == wanted.as_bytes());
    let page = bytes.chunks(4096).position(has_row).unwrap() * 4096;
    // The rowid of a leaf's last cell follows one byte of length. The next page of rows is destroyed.
    let number_at = |at: usize| usize::from(u16::from_be_bytes([bytes[at], bytes[at + 1]]));
    let row_id = page + number_at(page + 6 + 2 * number_at(page + 3)) + 1;
    let next = note(1001 + i64::from(bytes[row_id] & 0x7f) * 128 + i64::from(bytes[row_id + 1]));
    let next = bytes.windows(next.len()).position(|window| window == next.as_bytes()).unwrap() / 4096;
    bytes[next * 4096..][..4096].fill(0xee);
    bytes[row_id] -= 1;
    std::fs::write(&clinic.path, bytes).unwrap();

    let mut room = vec![0; 1 << 20];
    let mut out = room.as_mut_slice();
    clinic.keyless().salvage(&mut out).unwrap();
    let dump = String::from_utf8(room).unwrap();
    assert_eq!([1001, 2000, 3000].map(|id| dump.matches(&note(id)).count()), [1; 3]);
}
