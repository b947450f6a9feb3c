//! A directed graph on a few thousand nodes at most, as a matrix of bits.

use std::collections::VecDeque;

use crate::base::Resources;

#[derive(Clone, Debug)]
pub(super) struct Relation {
    nodes: usize,
    /// Words in a row.
    width: usize,
    bits: Vec<u64>,
}

impl Relation {
    pub fn new(nodes: usize) -> Self {
        let width = nodes.div_ceil(64);
        Self { nodes, width, bits: vec![0; nodes * width] }
    }

    pub fn has(&self, from: usize, to: usize) -> bool {
        self.bits[from * self.width + to / 64] >> (to % 64) & 1 == 1
    }

    /// Returns whether the edge is new.
    pub fn add(&mut self, from: usize, to: usize) -> bool {
        let new = !self.has(from, to);
        self.bits[from * self.width + to / 64] |= 1 << (to % 64);
        new
    }

    /// The transitive closure, by Warshall's algorithm.
    pub fn closure(&self) -> Self {
        let mut closure = self.clone();
        for via in 0..self.nodes {
            let onward = closure.bits[via * self.width..][..self.width].to_vec();
            for row in closure.bits.chunks_exact_mut(self.width) {
                if row[via / 64] >> (via % 64) & 1 == 1 {
                    row.iter_mut().zip(&onward).for_each(|(word, more)| *word |= more);
                }
            }
        }
        closure
    }

    /// The nodes of a shortest cycle, starting from its lowest. `closure` is that of `self`.
    /// When time runs out, it is the shortest so far.
    pub fn shortest_cycle(&self, closure: &Self, budget: &dyn Resources) -> Option<Vec<usize>> {
        let on_cycles: Vec<_> = (0..self.nodes).filter(|&node| closure.has(node, node)).collect();
        let mut shortest: Option<Vec<usize>> = None;
        for (index, &start) in on_cycles.iter().enumerate() {
            // Each start costs up to the square of the nodes.
            if on_cycles.len() > 512 && index % 32 == 31 && budget.out_of_time() {
                break;
            }
            let limit = shortest.as_ref().map_or(usize::MAX, Vec::len);
            shortest = self.cycle_through(start, &on_cycles[index + 1..], limit).or(shortest);
        }
        shortest
    }

    /// A shortest cycle through `start` and some of `others`, if it has fewer than `limit` nodes.
    fn cycle_through(&self, start: usize, others: &[usize], limit: usize) -> Option<Vec<usize>> {
        let mut unseen = others.to_vec();
        let mut paths = VecDeque::from([vec![start]]);
        while let Some(path) = paths.pop_front().filter(|path| path.len() < limit) {
            let end = path[path.len() - 1];
            if self.has(end, start) {
                return Some(path);
            }
            let reached = unseen.extract_if(.., |&mut next| self.has(end, next));
            paths.extend(reached.map(|next| [&path[..], &[next]].concat()));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Steps;

    #[test]
    fn the_shortest_of_several_cycles_is_found() {
        let mut graph = Relation::new(70);
        for node in 0..69 {
            graph.add(node, node + 1);
        }
        assert_eq!(graph.shortest_cycle(&graph.closure(), &Steps::new(0)), None);
        for (from, to) in [(69, 0), (10, 6), (65, 63), (30, 27)] {
            graph.add(from, to);
        }
        assert_eq!(graph.shortest_cycle(&graph.closure(), &Steps::new(0)), Some(vec![63, 64, 65]));
    }
}
