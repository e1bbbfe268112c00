//! An ordered map whose whole content one digest vouches for: a B+ tree in which each branch holds
//! the digests of its children.
//!
//! A node is checked as it is loaded and stays in memory until [`Tree::save`]. So a new digest is
//! computed only from checked nodes and the caller's own changes, and never blesses a forgery: damage
//! on the path fails the write, and damage elsewhere goes on failing its old digest.

use std::ops::Range;

use crate::node::{self, ALL_KEYS, Kind, Place};
use crate::wire::Input;
use crate::{Error, Result, digest_of};

/// With SQLite's overhead and SQLCipher's, a full leaf of rows just fills a page of 4096 bytes.
const ROW_LEAF_BYTES: usize = 3960;
const TOKEN_LEAF_BYTES: usize = 1300;
/// So that a branch fits a page too.
const MAX_CHILDREN: usize = 26;

/// Where the nodes of one set are kept.
pub trait Nodes {
    /// Why that can fail.
    type Error: From<Error>;

    /// The bytes that are stored for `place`, or none at all if it is missing.
    fn read(&self, place: &Place) -> Result<Vec<u8>, Self::Error>;

    /// Stores a node as `number`, or under a new one if that is 0, and gives the number.
    fn write(&self, number: u32, body: &[u8]) -> Result<u32, Self::Error>;

    /// Erases a node.
    fn erase(&self, number: u32) -> Result<(), Self::Error>;

    /// The error for a `body` that does not belong at `place`.
    fn damage(&self, place: &Place, body: &[u8]) -> Self::Error;
}

/// A tree with the changes that have not been saved yet.
#[derive(Debug)]
pub struct Tree {
    kind: Kind,
    top: Option<Link>,
    /// Roughly the bytes of the nodes in memory.
    held: usize,
}

#[derive(Debug)]
struct Link {
    place: Place,
    node: Option<Node>,
    is_changed: bool,
}

#[derive(Debug)]
enum Node {
    Leaf(Vec<u8>),
    Branch(Vec<Link>),
}

impl Tree {
    /// The tree under `top`, which a signed head has given.
    pub fn new(kind: Kind, top: Option<Place>) -> Self {
        Self { kind, top: top.map(Link::stored), held: 0 }
    }

    /// Roughly how much memory [`save`](Self::save) would free.
    pub fn held_bytes(&self) -> usize {
        self.held
    }

    /// The value of `key`. `None` is proof that there is none.
    pub fn get<N: Nodes>(&mut self, nodes: &N, key: u128) -> Result<Option<&[u8]>, N::Error> {
        let mut next = self.top.as_mut();
        while let Some(link) = next {
            match link.load(nodes, &mut self.held)? {
                Node::Leaf(body) => return Ok(locate(body, key)?.1),
                Node::Branch(children) => {
                    let position = child_for(children, key);
                    next = children.get_mut(position);
                }
            }
        }
        Ok(None)
    }

    /// The entries from `key` on, up to the end of the first leaf that has any.
    pub fn run_from<N: Nodes>(&mut self, nodes: &N, key: u128) -> Result<Vec<(u128, Vec<u8>)>, N::Error> {
        self.top.as_mut().map_or(Ok(Vec::new()), |top| top.run_from(nodes, key, &mut self.held))
    }

    /// Gives `key` a value, or with `None` removes it.
    pub fn set<N: Nodes>(&mut self, nodes: &N, key: u128, value: Option<&[u8]>) -> Result<(), N::Error> {
        let kind = self.kind;
        let top = self.top.get_or_insert_with(|| Link::new(kind, 0, 0, Node::Leaf(vec![kind as u8])));
        self.held += value.map_or(0, |value| value.len() + 16);
        let sibling = top.set(nodes, key, value, &mut self.held)?;
        self.top = match (self.top.take(), sibling) {
            (Some(top), Some(sibling)) => {
                Some(Link::new(kind, top.place.height + 1, 0, Node::Branch(vec![top, sibling])))
            }
            (Some(top), None) if top.is_empty() => top.erase(nodes).map(|()| None)?,
            (top, _) => top,
        };
        Ok(())
    }

    /// Stores what has changed, forgets every node, and gives the top for a head.
    pub fn save<N: Nodes>(&mut self, nodes: &N) -> Result<Option<Place>, N::Error> {
        self.held = 0;
        let Some(top) = &mut self.top else { return Ok(None) };
        top.save(nodes)?;
        top.place.keys = ALL_KEYS;
        Ok(Some(top.place.clone()))
    }
}

impl Link {
    fn stored(place: Place) -> Self {
        Self { place, node: None, is_changed: false }
    }

    fn new(kind: Kind, height: u8, start: u128, node: Node) -> Self {
        let place = Place { kind, number: 0, height, digest: [0; 32], rows: None, keys: start..ALL_KEYS.end };
        Self { place, node: Some(node), is_changed: true }
    }

    fn load<N: Nodes>(&mut self, nodes: &N, held: &mut usize) -> Result<&mut Node, N::Error> {
        let node = match &mut self.node {
            Some(node) => return Ok(node),
            vacant => vacant,
        };
        let (place, body) = (&self.place, nodes.read(&self.place)?);
        *held += body.len();
        Ok(node.insert(if place.height == 0 {
            place.entries(&body).map_err(|_| nodes.damage(place, &body))?;
            Node::Leaf(body)
        } else {
            let children = place.children(&body).map_err(|_| nodes.damage(place, &body))?;
            Node::Branch(children.into_iter().map(Self::stored).collect())
        }))
    }

    fn run_from<N: Nodes>(
        &mut self,
        nodes: &N,
        key: u128,
        held: &mut usize,
    ) -> Result<Vec<(u128, Vec<u8>)>, N::Error> {
        match self.load(nodes, held)? {
            Node::Leaf(body) => {
                let entries = node::unverified_entries(body).flatten().filter(|(found, _)| *found >= key);
                Ok(entries.map(|(key, value)| (key, value.to_vec())).collect())
            }
            Node::Branch(children) => {
                let first = child_for(children, key);
                let mut runs = children.iter_mut().skip(first).map(|child| child.run_from(nodes, key, held));
                runs.find(|run| !run.as_ref().is_ok_and(Vec::is_empty)).unwrap_or(Ok(Vec::new()))
            }
        }
    }

    /// Gives the node's new right-hand sibling, if it has had to split.
    fn set<N: Nodes>(
        &mut self,
        nodes: &N,
        key: u128,
        value: Option<&[u8]>,
        held: &mut usize,
    ) -> Result<Option<Self>, N::Error> {
        let Place { kind, height, .. } = self.place;
        let split = match self.load(nodes, held)? {
            Node::Leaf(body) => set_in_leaf(body, kind, key, value)?,
            Node::Branch(children) => {
                let position = child_for(children, key);
                let child = children.get_mut(position).ok_or(Error::Damaged)?;
                match child.set(nodes, key, value, held)? {
                    Some(sibling) => children.insert(position + 1, sibling),
                    None if child.is_empty() => children.remove(position).erase(nodes)?,
                    None => {}
                }
                (children.len() > MAX_CHILDREN).then(|| {
                    let is_appended = position + 1 == MAX_CHILDREN;
                    let right = children.split_off(if is_appended { MAX_CHILDREN } else { MAX_CHILDREN / 2 });
                    (right.first().map_or(key, |first| first.place.keys.start), Node::Branch(right))
                })
            }
        };
        self.is_changed = true;
        self.place.keys.start = self.place.keys.start.min(key);
        Ok(split.map(|(start, node)| Self::new(kind, height, start, node)))
    }

    fn is_empty(&self) -> bool {
        match &self.node {
            Some(Node::Leaf(body)) => body.len() <= 1,
            Some(Node::Branch(children)) => children.is_empty(),
            None => false,
        }
    }

    fn erase<N: Nodes>(self, nodes: &N) -> Result<(), N::Error> {
        if self.place.number == 0 { Ok(()) } else { nodes.erase(self.place.number) }
    }

    fn save<N: Nodes>(&mut self, nodes: &N) -> Result<(), N::Error> {
        let body = match self.node.take().filter(|_| self.is_changed) {
            None => return Ok(()),
            Some(Node::Leaf(body)) => body,
            Some(Node::Branch(children)) => {
                let mut body = vec![node::tag(self.place.kind, self.place.height)];
                for mut child in children {
                    child.save(nodes)?;
                    child.place.write_child(&mut body);
                }
                body
            }
        };
        (self.place.digest, self.place.rows) = (digest_of(&[&body]), node::digest_by_row(&body)?);
        self.place.number = nodes.write(self.place.number, &body)?;
        self.is_changed = false;
        Ok(())
    }
}

fn child_for(children: &[Link], key: u128) -> usize {
    children.partition_point(|child| child.place.keys.start <= key).saturating_sub(1)
}

/// The bytes of the entry for `key` with its value, or the empty span where it would go.
fn locate(leaf: &[u8], key: u128) -> Result<(Range<usize>, Option<&[u8]>)> {
    let wanted = node::key_bytes(key);
    let mut input = Input::new(leaf.get(1..).unwrap_or_default());
    while input.remaining() > 0 {
        let start = leaf.len() - input.remaining();
        let (found, value) = (input.bytes()?, input.bytes()?);
        // Without leading zeros, the longer key is the higher.
        match found.len().cmp(&wanted.len()).then_with(|| found.iter().cmp(&wanted)) {
            std::cmp::Ordering::Less => {}
            std::cmp::Ordering::Equal => return Ok((start..leaf.len() - input.remaining(), Some(value))),
            std::cmp::Ordering::Greater => return Ok((start..start, None)),
        }
    }
    Ok((leaf.len()..leaf.len(), None))
}

/// Gives the part that is split off, with its first key.
fn set_in_leaf(
    leaf: &mut Vec<u8>,
    kind: Kind,
    key: u128,
    value: Option<&[u8]>,
) -> Result<Option<(u128, Node)>> {
    let (span, mut entry) = (locate(leaf, key)?.0, Vec::new());
    value.into_iter().for_each(|value| node::write_entry(&mut entry, key, value));
    // Rows mostly come in order, and splitting off just the newest leaves each leaf full.
    let is_appended = kind == Kind::Rows && span.start == leaf.len();
    let cut_from = if is_appended { span.start } else { (leaf.len() + entry.len() - span.len()) / 2 };
    leaf.splice(span, entry);
    if leaf.len() <= if kind == Kind::Rows { ROW_LEAF_BYTES } else { TOKEN_LEAF_BYTES } {
        return Ok(None);
    }
    let (mut input, mut cut) = (Input::new(leaf.get(1..).unwrap_or_default()), None);
    node::read_entry(&mut input)?;
    while input.remaining() > 0 && cut.is_none_or(|(at, _)| at < cut_from) {
        cut = Some((leaf.len() - input.remaining(), node::read_entry(&mut input)?.0));
    }
    Ok(cut.map(|(at, start)| {
        let right = [kind as u8].into_iter().chain(leaf.drain(at..)).collect();
        leaf.shrink_to_fit();
        (start, Node::Leaf(right))
    }))
}
