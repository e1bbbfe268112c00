//! Object ids. Each is a hash of the object's name, so it is the same for every role, statement and
//! process. A counter would tell how many hidden objects there are.

use std::collections::{HashMap, HashSet};

pub(crate) type Oid = u32;

/// Those below are PostgreSQL's own.
const FIRST: Oid = 16384;
/// Some clients keep an id in a signed number.
const LAST: Oid = i32::MAX as Oid;

/// The id of the thing at `path`, such as `["table", "public", "staff"]`.
pub(crate) fn hashed(path: &[&str]) -> Oid {
    // FNV-1a, since the standard library's hash may change between releases.
    let bytes = path.iter().flat_map(|part| part.bytes().chain([0]));
    let hash = bytes
        .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    FIRST + (hash % u64::from(LAST - FIRST)) as Oid
}

/// Gives out ids that differ even where hashes do not.
#[derive(Default)]
pub(crate) struct Ids(HashSet<Oid>);

impl Ids {
    pub(crate) fn of(&mut self, path: &[&str]) -> Oid {
        let mut id = hashed(path);
        while !self.0.insert(id) {
            id = if id < LAST { id + 1 } else { FIRST };
        }
        id
    }
}

/// Objects of one kind in a fixed order, which can also be found by id.
pub(crate) struct Numbered<T> {
    objects: Vec<(Oid, T)>,
    positions: HashMap<Oid, usize>,
}

impl<T> Numbered<T> {
    pub(crate) fn get(&self, id: Oid) -> Option<&T> {
        self.objects.get(*self.positions.get(&id)?).map(|(_, object)| object)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Oid, &T)> {
        self.objects.iter().map(|(id, object)| (*id, object))
    }

    pub(crate) fn find(&self, is_it: impl Fn(&T) -> bool) -> Option<Oid> {
        self.iter().find(|(_, object)| is_it(object)).map(|(id, _)| id)
    }
}

impl<T> FromIterator<(Oid, T)> for Numbered<T> {
    fn from_iter<I: IntoIterator<Item = (Oid, T)>>(objects: I) -> Self {
        let objects = Vec::from_iter(objects);
        Self { positions: objects.iter().map(|(id, _)| *id).zip(0..).collect(), objects }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_differ_where_hashes_collide() {
        let mut ids = Ids::default();
        assert_eq!(ids.of(&["a"]), hashed(&["a"]));
        assert_eq!(ids.of(&["a"]), hashed(&["a"]) + 1);
    }

    #[test]
    fn the_parts_of_a_path_do_not_run_together() {
        assert_ne!(hashed(&["ab", "c"]), hashed(&["a", "bc"]));
    }
}
