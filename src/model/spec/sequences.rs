//! Gives each distinct sequence of values a [`State`], at a cost of O(log n) a change.
//!
//! A sequence is a Braun tree: the root is item 0, the left subtree has the odd places and the
//! right one the even places. Its shape depends only on its length, so keeping one copy of each
//! distinct node makes equal sequences the same node.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::State;
use super::removals::{Removal, Removals};
use crate::model::history::Value;

/// 0 is the empty tree, and others count from 1.
type Tree = u32;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Node {
    item: Value,
    odd: Tree,
    even: Tree,
}

/// The state of a sequence is its tree and its length.
#[derive(Default)]
pub(super) struct Sequences {
    nodes: IndexSet<Node, FxBuildHasher>,
    /// For each node, bounds that cover the removals of all its items.
    covers: Vec<Removal>,
    pub removals: Removals,
}

impl Sequences {
    pub const EMPTY: State = State([0, 0]);

    pub fn new(removals: Removals) -> Self {
        Self { removals, ..Self::default() }
    }

    pub fn len(State([_, length]): State) -> usize {
        length as usize
    }

    pub fn get(&self, State([tree, _]): State, mut place: usize) -> Option<Value> {
        let mut node = self.node(tree as Tree)?;
        while place > 0 {
            node = self.node(if place % 2 == 1 { node.odd } else { node.even })?;
            place = (place - 1) / 2;
        }
        Some(node.item)
    }

    pub fn push_back(&mut self, State([tree, length]): State, item: Value) -> State {
        let leaf = self.tree(Node { item, odd: 0, even: 0 });
        State([self.replace(tree as Tree, length as usize, leaf).into(), length + 1])
    }

    pub fn pop_back(&mut self, state @ State([tree, length]): State) -> Option<(Value, State)> {
        let last = Self::len(state).checked_sub(1)?;
        Some((
            self.get(state, last)?,
            State([self.replace(tree as Tree, last, 0).into(), length - 1]),
        ))
    }

    pub fn pop_front(&mut self, State([tree, length]): State) -> Option<(Value, State)> {
        let root = self.node(tree as Tree)?;
        Some((root.item, State([self.interleave(root.odd, root.even).into(), length - 1])))
    }

    /// The latest `from` and the earliest `until` among the removals of the sequence's items.
    pub fn cover(&self, State([tree, _]): State) -> Removal {
        self.cover_of(tree as Tree)
    }

    pub fn bytes(&self) -> usize {
        self.nodes.capacity() * (size_of::<(Node, Removal)>() + 2 * size_of::<usize>())
    }

    fn node(&self, tree: Tree) -> Option<Node> {
        Some(self.nodes[tree.checked_sub(1)? as usize])
    }

    fn cover_of(&self, tree: Tree) -> Removal {
        tree.checked_sub(1).map_or(Removal::ANY_TIME, |index| self.covers[index as usize])
    }

    fn tree(&mut self, node: Node) -> Tree {
        let (index, is_new) = self.nodes.insert_full(node);
        if is_new {
            self.covers.push(
                self.removals
                    .of(node.item)
                    .with(self.cover_of(node.odd))
                    .with(self.cover_of(node.even)),
            );
        }
        index as Tree + 1
    }

    /// Puts `subtree` at `place`, which is a leaf or just past the end.
    fn replace(&mut self, tree: Tree, place: usize, subtree: Tree) -> Tree {
        let Some(mut node) = self.node(tree).filter(|_| place > 0) else { return subtree };
        let side = if place % 2 == 1 { &mut node.odd } else { &mut node.even };
        *side = self.replace(*side, (place - 1) / 2, subtree);
        self.tree(node)
    }

    /// The sequence that takes its items from `first` and `second` in turn.
    fn interleave(&mut self, first: Tree, second: Tree) -> Tree {
        let Some(Node { item, odd, even }) = self.node(first) else { return 0 };
        let even = self.interleave(odd, even);
        self.tree(Node { item, odd: second, even })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{HashMap, VecDeque};

    use super::*;

    #[test]
    fn it_acts_as_a_deque_and_equal_contents_are_equal_states() {
        let (mut sequences, mut rng) = (Sequences::default(), fastrand::Rng::with_seed(1));
        let (mut state, mut plain, mut seen) = (Sequences::EMPTY, VecDeque::new(), HashMap::new());
        for _ in 0..20_000 {
            let (expected, popped) = match rng.usize(..12 + plain.len()) {
                0..12 => {
                    plain.push_back(Value::from_bits(rng.i64(0..2)));
                    state = sequences.push_back(state, plain[plain.len() - 1]);
                    (None, None)
                }
                odd if odd % 2 == 1 => (plain.pop_front(), sequences.pop_front(state)),
                _ => (plain.pop_back(), sequences.pop_back(state)),
            };
            assert_eq!(popped.map(|(item, _)| item), expected);
            state = popped.map_or(state, |(_, rest)| rest);
            assert!(
                (0..=plain.len())
                    .all(|place| sequences.get(state, place) == plain.get(place).copied())
            );
            assert_eq!(*seen.entry(plain.clone()).or_insert(state), state);
        }
    }
}
