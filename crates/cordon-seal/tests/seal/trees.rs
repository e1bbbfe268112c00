//! The hash tree, against an ordinary map.

use std::cell::RefCell;
use std::collections::BTreeMap;

use cordon_seal::node::{Kind, Place};
use cordon_seal::{Error, Nodes, Result, Tree, digest_of};

#[derive(Default)]
struct Memory(RefCell<BTreeMap<u32, Vec<u8>>>);

impl Nodes for Memory {
    type Error = Error;

    fn read(&self, place: &Place) -> Result<Vec<u8>> {
        Ok(self.0.borrow().get(&place.number).cloned().unwrap_or_default())
    }

    fn write(&self, number: u32, body: &[u8]) -> Result<u32> {
        let mut nodes = self.0.borrow_mut();
        let number = if number > 0 { number } else { nodes.keys().next_back().map_or(1, |last| last + 1) };
        nodes.insert(number, body.into());
        Ok(number)
    }

    fn erase(&self, number: u32) -> Result<()> {
        self.0.borrow_mut().remove(&number).map(drop).ok_or(Error::Damaged)
    }

    fn damage(&self, _: &Place, _: &[u8]) -> Error {
        Error::Damaged
    }
}

fn entries(tree: &mut Tree, nodes: &Memory) -> Result<Vec<(u128, Vec<u8>)>> {
    let mut entries: Vec<(u128, _)> = Vec::new();
    loop {
        let run = tree.run_from(nodes, entries.last().map_or(0, |(key, _)| key + 1))?;
        if run.is_empty() {
            return Ok(entries);
        }
        entries.extend(run);
    }
}

#[test]
fn it_holds_what_a_map_does_as_it_grows_and_shrinks() {
    let (nodes, mut tree, mut map, mut height) =
        (Memory::default(), Tree::new(Kind::Tokens, None), BTreeMap::new(), 0);
    for step in 0..30_000_u32 {
        let [a, b, size, action, ..] = digest_of(&[&step.to_be_bytes()]);
        let key = u128::from(u16::from_be_bytes([a, b]) / 8);
        let value = (u32::from(action) * 120 > step).then(|| vec![a; 3 * usize::from(size)]);
        assert_eq!(tree.get(&nodes, key).unwrap(), map.get(&key).map(Vec::as_slice));
        tree.set(&nodes, key, value.as_deref()).unwrap();
        map.remove(&key);
        map.extend(value.map(|value| (key, value)));
        if step % 1000 == 0 {
            let top = tree.save(&nodes).unwrap();
            height = height.max(top.as_ref().map_or(0, |top| top.height));
            tree = Tree::new(Kind::Tokens, top);
        }
    }
    assert!(height >= 2 && entries(&mut tree, &nodes).unwrap().into_iter().eq(map.clone()));
    map.into_keys().for_each(|key| tree.set(&nodes, key, None).unwrap());
    assert_eq!((tree.save(&nodes).unwrap(), nodes.0.borrow().len()), (None, 0));
}

#[test]
fn no_byte_of_any_node_can_change() {
    let (nodes, mut tree) = (Memory::default(), Tree::new(Kind::Tokens, None));
    (0..12).for_each(|key| tree.set(&nodes, key, Some(&[7; 200])).unwrap());
    let (top, stored) = (tree.save(&nodes).unwrap(), nodes.0.borrow().clone());
    let read = || entries(&mut Tree::new(Kind::Tokens, top.clone()), &nodes);
    for (number, body) in stored {
        for offset in 0..body.len() {
            let mut changed = body.clone();
            changed[offset] ^= 0x81;
            nodes.write(number, &changed).unwrap();
            assert!(read().is_err());
        }
        nodes.write(number, &body).unwrap();
    }
    assert_eq!(read().unwrap().len(), 12);
}
