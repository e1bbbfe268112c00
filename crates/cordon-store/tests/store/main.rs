//! Seeded tests of the two things that the engine takes on trust: values come back exactly, and a
//! hint loses no row. The modules test sealing.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod attacks;
mod checksums;
mod clinic;
mod crashes;
mod exports;
mod file_keys;
mod foreign;
mod keys;
mod planted;
mod sealed_sql;
mod thief;

use std::sync::Arc;
use std::time::Duration;

use arrow::array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array, Scalar, StringArray,
};
use arrow::compute::kernels::cmp;
use arrow::compute::{cast, concat, filter};
use cordon_store::{
    ColumnType, Comparison, Conflicts, Hint, IndexKind, NewColumn, Scan, ScanField, Store, Table, Values,
};
use fastrand::Rng;
use tempfile::TempDir;

const ROWS: usize = 300;
const COLUMN: ScanField = ScanField::Column(0);

fn types() -> Vec<ColumnType> {
    use ColumnType::*;
    let timestamps = [(0, false), (6, true), (9, false)].map(|(digits, zoned)| Timestamp { digits, zoned });
    let decimals = [Decimal(3, 0), Decimal(15, 2), Decimal(15, 15), Decimal(16, 4), Decimal(38, 10)];
    let others = [
        Boolean,
        Integer(8),
        Integer(64),
        Unsigned(32),
        Unsigned(64),
        Real,
        Double,
        Text(None),
        Binary,
        Date,
        Time,
    ];
    [others.as_slice(), &decimals, &timestamps].concat()
}

/// Values from all over the type's range, with repeats and NULLs.
fn values(ty: &ColumnType, rng: &mut Rng) -> ArrayRef {
    let mut spread = |limit: i128| -> Vec<_> {
        (0..ROWS)
            .map(|_| {
                (rng.u8(..8) > 0)
                    .then(|| rng.i128(1 - limit..limit) / 10_i128.pow(rng.u32(..=limit.ilog10())))
            })
            .collect()
    };
    let whole =
        |numbers: Vec<Option<i128>>| numbers.into_iter().map(|number| number.map(|number| number as i64));
    let raw: ArrayRef = match ty {
        ColumnType::Decimal(precision, _) => Arc::new(
            Decimal128Array::from(spread(10_i128.pow((*precision).into()))).with_data_type(ty.data_type()),
        ),
        ColumnType::Unsigned(64) => {
            Arc::new(Decimal128Array::from(spread(1 << 64)).with_precision_and_scale(20, 0).unwrap())
        }
        ColumnType::Real | ColumnType::Double => {
            let special = [f64::NAN, -0.0, 0.0, f64::INFINITY, f64::MIN_POSITIVE].map(Some);
            Arc::new(
                whole(spread(1 << 62))
                    .map(|n| n.map(|n| n as f64 / 7.0))
                    .chain(special)
                    .collect::<Float64Array>(),
            )
        }
        ColumnType::Text(_) | ColumnType::Binary => {
            let spell =
                |n: i64| ["", "0", "é\0", " "][n.rem_euclid(4) as usize].to_owned() + &(n / 4).to_string();
            Arc::new(whole(spread(1000)).map(|n| n.map(spell)).collect::<StringArray>())
        }
        ColumnType::Time => {
            Arc::new(whole(spread(86_400_000_000_000)).map(|n| n.map(i64::abs)).collect::<Int64Array>())
        }
        ColumnType::Date => Arc::new(whole(spread(700_000)).collect::<Int64Array>()),
        ColumnType::Timestamp { digits, .. } => Arc::new(
            whole(spread((60_000_000_000 * 10_i128.pow((*digits).into())).min(1 << 63)))
                .collect::<Int64Array>(),
        ),
        _ => Arc::new(whole(spread(1 << 63)).collect::<Int64Array>()),
    };
    cast(&raw, &ty.data_type()).unwrap()
}

struct Filled {
    store: Store,
    table: Arc<Table>,
    _folder: TempDir,
}

impl Filled {
    fn new(ty: &ColumnType, values: &ArrayRef, is_indexed: bool) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&folder.path().join("a.db"), true, Duration::ZERO).unwrap();
        let table = || store.contents().unwrap().tables.remove(0);
        store.begin_write().unwrap();
        store
            .create_table("t", &[NewColumn { name: "a \"b\"".into(), ty: ty.clone(), not_null: false }])
            .unwrap();
        store
            .insert(
                &table(),
                &Values { rows: values.len(), columns: vec![(0, values.clone())] },
                Conflicts::Fail,
            )
            .unwrap();
        if is_indexed {
            store.create_index(&table(), "i", &[0], IndexKind::Plain).unwrap();
        }
        Self { table: Arc::new(table()), store, _folder: folder }
    }

    fn read(&self, hint: &Hint) -> ArrayRef {
        let mut scan = Scan::new(self.table.clone(), vec![COLUMN], hint, 7);
        let mut batches = vec![arrow::array::new_empty_array(self.table.field(COLUMN).data_type())];
        batches.extend(
            std::iter::from_fn(|| scan.next(&self.store).unwrap()).map(|(_, mut columns)| columns.remove(0)),
        );
        concat(&batches.iter().map(AsRef::as_ref).collect::<Vec<_>>()).unwrap()
    }
}

#[test]
fn every_value_comes_back_exactly() {
    for ty in types() {
        let values = values(&ty, &mut Rng::with_seed(1));
        let filled = Filled::new(&ty, &values, false);
        assert_eq!(filled.table.columns[0].ty, ty);
        assert_eq!(&filled.read(&Hint::All(Vec::new())), &values, "{ty}");
    }
}

#[test]
fn a_hint_skips_rows_but_none_that_passes() {
    type Test = fn(
        &dyn arrow::array::Datum,
        &dyn arrow::array::Datum,
    ) -> Result<BooleanArray, arrow::error::ArrowError>;
    let mut rng = Rng::with_seed(2);
    for (ty, is_indexed) in types().into_iter().flat_map(|ty| [(ty.clone(), false), (ty, true)]) {
        let values = values(&ty, &mut rng);
        let (filled, mut skipped) = (Filled::new(&ty, &values, is_indexed), 0);
        for _ in 0..20 {
            let value = values.slice(rng.usize(..values.len()), 1);
            let hints: [(Hint, Test); 3] = [
                (Hint::OneOf(COLUMN, value.clone()), cmp::eq),
                (Hint::Compare(COLUMN, Comparison::AtMost, value.clone()), cmp::lt_eq),
                (Hint::Compare(COLUMN, Comparison::AtLeast, value.clone()), cmp::gt_eq),
            ];
            for (hint, test) in hints {
                let passing =
                    |rows: &ArrayRef| filter(rows, &test(rows, &Scalar::new(&value)).unwrap()).unwrap();
                let found = filled.read(&hint);
                assert_eq!(&passing(&found), &passing(&values), "{ty}: {hint:?}");
                skipped += values.len() - found.len();
            }
        }
        assert!(skipped > 0, "no hint on {ty} had any effect");
    }
}

#[test]
fn a_sealed_table_gives_every_value_back_and_finds_every_key() {
    let clinic = clinic::Clinic::new(0);
    let (mut admin, mut rng) = (clinic.login("admin"), Rng::with_seed(3));
    for (number, ty) in types().into_iter().enumerate() {
        let (name, values) = (format!("t{number}"), values(&ty, &mut rng));
        admin.create(&name, &[NewColumn { name: "v".into(), ty: ty.clone(), not_null: false }]);
        admin
            .write(|store| {
                store.create_index(&admin.table(&name), &format!("i{number}"), &[0], IndexKind::Unique)
            })
            .unwrap();
        let insert = |admin: &clinic::Session, values: ArrayRef| {
            let values = Values { rows: values.len(), columns: vec![(0, values)] };
            admin.write(|store| store.insert(&admin.table(&name), &values, Conflicts::Skip)).unwrap().stored
        };
        // Half is sealed in place, and half is written sealed.
        let before = insert(&admin, values.slice(0, ROWS / 2));
        admin.edit_table(&name, |table| table.sealing.encrypted = true).unwrap();
        let after = insert(&admin, values.slice(ROWS / 2, values.len() - ROWS / 2));
        let stored = filter(&values, &before.iter().chain(&after).collect()).unwrap();
        let read = |hint: &Hint| admin.scan(&name, vec![COLUMN], hint).unwrap().remove(0);
        assert_eq!(&read(&Hint::All(Vec::new())), &stored, "{ty}");
        assert_eq!(insert(&admin, values.clone()).true_count(), values.null_count(), "{ty}");
        for value in (0..stored.len())
            .rev()
            .step_by(17)
            .map(|row| stored.slice(row, 1))
            .filter(|value| value.is_valid(0))
        {
            let found = read(&Hint::OneOf(COLUMN, value.clone()));
            assert_eq!(cmp::eq(&found, &Scalar::new(&value)).unwrap().true_count(), 1, "{ty}");
            assert!(found.len() == 1 || matches!(ty, ColumnType::Real | ColumnType::Double), "{ty}");
        }
    }
}

#[test]
fn a_connection_and_its_scans_can_move_between_threads() {
    let filled =
        Filled::new(&ColumnType::Boolean, &values(&ColumnType::Boolean, &mut Rng::with_seed(6)), false);
    let scan = Scan::new(filled.table.clone(), vec![COLUMN], &Hint::All(Vec::new()), ROWS);
    let (scan, store) = (&scan, filled.store);
    let batch = std::thread::scope(|scope| scope.spawn(move || scan.clone().next(&store)).join());
    assert_eq!(batch.unwrap().unwrap().unwrap().0, ROWS);
}
