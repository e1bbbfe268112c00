//! Someone with the file and one role's key, who uses `cordon-seal` and SQLite directly.

use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_seal::node::{self, Kind, Place};
use cordon_seal::{
    DataKey, Error, Head, Holder, KeyProvider, Keyring, Manifest, Nodes, Root, RowCipher, SetRecord,
    TableRecord, Tree, Value,
};
use rusqlite::Connection;

use crate::clinic::Clinic;

pub(crate) struct Thief {
    pub(crate) file: Connection,
    key: Arc<dyn KeyProvider>,
    root: Root,
    table: TableRecord,
    sets: Vec<(i64, SetRecord)>,
    /// Every key that the role can unwrap or derive.
    pub(crate) keys: Vec<DataKey>,
}

struct SetNodes<'a>(&'a Connection, i64);

impl Thief {
    pub(crate) fn new(clinic: &Clinic, role: &str) -> Self {
        let (file, key, keyring) = (clinic.sqlite(), clinic.key(role), Keyring::default());
        keyring.add(key.clone()).unwrap();
        let records = blobs(&file, "cordon_sealed_records");
        let root = Manifest::verify(&records[0].1).unwrap().root;
        let table = records.iter().find_map(|(_, body)| TableRecord::parse(body).ok()).unwrap();
        let sets: Vec<_> = records
            .iter()
            .filter_map(|(number, body)| Some((*number, SetRecord::parse(body).ok()?)))
            .collect();
        let keys = sets.iter().filter_map(|(_, set)| keyring.open_set(root, &table, set).unwrap());
        let keys = keys.chain(keyring.open(root, &table.key).unwrap()).collect();
        Self { file, key, root, table, sets, keys }
    }

    /// Every sealed row in the file, whether or not a tree leads to it.
    pub(crate) fn sealed_rows(&self) -> Vec<(i64, Vec<u8>)> {
        let nodes = blobs(&self.file, "cordon_sealed_nodes");
        let rows = nodes.iter().flat_map(|(_, body)| node::unverified_rows(body));
        rows.map(|(row_id, sealed, _)| (row_id, sealed.to_vec())).collect()
    }

    /// The rows that any of `keys` opens, as it is or as a table's key.
    pub(crate) fn opens_with(&self, keys: &[DataKey]) -> Vec<i64> {
        let derived =
            keys.iter().flat_map(|key| self.sets.iter().map(|(_, set)| key.of_set(&set.salt).unwrap()));
        let ciphers: Vec<_> =
            derived.chain(keys.iter().cloned()).map(|key| RowCipher::new(&key).unwrap()).collect();
        let opens = |row_id, sealed: &[u8]| {
            ciphers.iter().any(|cipher| cipher.open(row_id, sealed, &mut Vec::new()).is_ok())
        };
        let opened = self.sealed_rows().into_iter().filter(|(row_id, sealed)| opens(*row_id, sealed));
        opened.map(|(row_id, _)| row_id).collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub(crate) fn opens(&self) -> Vec<i64> {
        self.opens_with(&self.keys)
    }

    pub(crate) fn sealed_row(&self, row_id: i64) -> Vec<u8> {
        self.sealed_rows().into_iter().find(|row| row.0 == row_id).unwrap().1
    }

    /// A row that opens as `row_id` under the key of the set that has the row `like`.
    pub(crate) fn forge(&self, like: i64, row_id: i64, id: i64) -> Vec<u8> {
        let mut ciphers = self.keys.iter().map(|key| RowCipher::new(key).unwrap());
        let model = self.sealed_row(like);
        let cipher = ciphers.find(|cipher| cipher.open(like, &model, &mut Vec::new()).is_ok()).unwrap();
        let mut plaintext = Vec::new();
        [Value::Integer(id), Value::Text(b"forged")]
            .into_iter()
            .for_each(|value| value.write(&mut plaintext));
        cipher.seal(row_id, &plaintext).unwrap()
    }

    /// Changes a row in the set that has the row `like`, with all the digests above it. It signs the
    /// result with its own key if `signs`, and else leaves the head as it was.
    pub(crate) fn plant(&self, like: i64, row_id: i64, sealed: Option<&[u8]>, signs: bool) {
        self.change_head(like, signs, |head, nodes| {
            let mut tree = Tree::new(Kind::Rows, head.rows.take());
            tree.set(nodes, row_id as u128, sealed).unwrap();
            head.rows = tree.save(nodes).unwrap();
        });
    }

    /// Signs that the key of the set that has the row `like` has encrypted `count` rows.
    pub(crate) fn wear(&self, like: i64, count: u64) {
        self.change_head(like, true, |head, _| head.encryptions = count);
    }

    fn change_head(&self, like: i64, signs: bool, change: impl FnOnce(&mut Head, &SetNodes<'_>)) {
        let granted = self.sets.iter().find(|(_, set)| set.rows.iter().any(|run| run.contains(&like)));
        let (number, set) = granted.or(self.sets.iter().find(|(_, set)| set.is_main())).unwrap();
        let nodes = SetNodes(&self.file, number << 32);
        let mut head = Head::unverified(&nodes.body(0)).unwrap();
        change(&mut head, &nodes);
        if signs {
            let own = Holder { role: String::new(), key: self.key.public_key().unwrap() };
            nodes.put(0, &head.sign(self.root, set, &own, &*self.key).unwrap());
        }
    }

    /// The roles that the table's key is wrapped for.
    pub(crate) fn whole_readers(&self) -> Vec<&str> {
        self.table.key.holders().map(|holder| holder.role.as_str()).collect()
    }

    /// The id and the body of the leaf that has `row_id`.
    pub(crate) fn leaf_of(&self, row_id: i64) -> (i64, Vec<u8>) {
        let mut nodes = blobs(&self.file, "cordon_sealed_nodes").into_iter();
        nodes.find(|(_, body)| node::unverified_rows(body).any(|row| row.0 == row_id)).unwrap()
    }

    pub(crate) fn put(&self, id: i64, body: &[u8]) {
        self.file.execute("REPLACE INTO cordon_sealed_nodes VALUES (?, ?)", (id, body)).unwrap();
    }

    /// Replaces the bytes of one row within its leaf, and nothing else.
    pub(crate) fn overwrite(&self, row_id: i64, sealed: &[u8]) {
        let ((id, mut body), old) = (self.leaf_of(row_id), self.sealed_row(row_id));
        let at = body.windows(old.len()).position(|window| window == old).unwrap();
        body[at..at + old.len()].copy_from_slice(sealed);
        self.put(id, &body);
    }
}

pub(crate) fn blobs(file: &Connection, table: &str) -> Vec<(i64, Vec<u8>)> {
    let mut select = file.prepare(&format!("SELECT * FROM {table} ORDER BY 1")).unwrap();
    select.query_map([], |row| row.try_into()).unwrap().map(Result::unwrap).collect()
}

impl SetNodes<'_> {
    fn body(&self, number: u32) -> Vec<u8> {
        let select = "SELECT body FROM cordon_sealed_nodes WHERE id = ?";
        self.0.query_row(select, [self.1 + i64::from(number)], |row| row.get(0)).unwrap()
    }

    fn put(&self, number: u32, body: &[u8]) {
        self.0
            .execute("REPLACE INTO cordon_sealed_nodes VALUES (?, ?)", (self.1 + i64::from(number), body))
            .unwrap();
    }
}

impl Nodes for SetNodes<'_> {
    type Error = Error;

    fn read(&self, place: &Place) -> Result<Vec<u8>, Error> {
        Ok(self.body(place.number))
    }

    fn write(&self, number: u32, body: &[u8]) -> Result<u32, Error> {
        let number = if number == 0 { fastrand::u32(1 << 20..1 << 30) } else { number };
        self.put(number, body);
        Ok(number)
    }

    fn erase(&self, _: u32) -> Result<(), Error> {
        Ok(())
    }

    fn damage(&self, _: &Place, _: &[u8]) -> Error {
        Error::Damaged
    }
}
