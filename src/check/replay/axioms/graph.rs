//! The accesses under test, and the edges between them that hold whatever was read.

use rustc_hash::{FxHashMap, FxHashSet};
use tsotrace_asm::Fence;

use super::relation::Relation;
use super::{Edge, Source};
use crate::base::Shortage;
use crate::base::Ticks;
use crate::model::machine::{Location, Model};
use crate::model::trace::{AccessId, Action, Trace};

/// The most accesses that the check takes on. One closure of that many takes about 0.1 s.
const MAX_NODES: usize = 3000;

pub(super) struct Node {
    pub id: AccessId,
    action: Action,
    is_final: bool,
    /// How many `sfence`s come before it among the nodes.
    sfences: u32,
    inv: Ticks,
    ret: Ticks,
}

pub(super) struct Read {
    pub node: usize,
    location: Location,
    /// Everything that gives the location this read's value.
    pub sources: Vec<Source<usize>>,
    /// Its thread's latest earlier write to the location.
    pub own_write: Option<usize>,
}

pub(super) struct Graph {
    model: Model,
    skew: Ticks,
    /// In order of [`AccessId`].
    pub nodes: Vec<Node>,
    pub reads: Vec<Read>,
    writes: FxHashMap<Location, Vec<usize>>,
}

impl Graph {
    /// The graph of `accesses` and of every write whose value one of them reads.
    pub fn new(trace: &Trace, model: Model, accesses: &[AccessId]) -> Result<Self, Shortage> {
        let chosen = |id: &AccessId| accesses.binary_search(id).is_ok();
        let values_read: FxHashSet<_> =
            accesses.iter().filter_map(|&id| trace.access(id).action.read()).collect();
        let is_source = |action: Action| action.written().is_some_and(|v| values_read.contains(&v));
        let mut sfences = 0;
        let nodes: Vec<_> = (trace.accesses())
            .filter(|(id, action)| chosen(id) || is_source(*action))
            .map(|(id, action)| {
                let (inv, ret) = trace.window(id);
                sfences += u32::from(action == Action::Fence(Fence::Sfence));
                Node { id, action, is_final: trace.is_final(id), sfences, inv, ret }
            })
            .take(MAX_NODES + 1)
            .collect();
        if nodes.len() > MAX_NODES {
            return Err(Shortage::Memory);
        }

        let mut writes: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for (index, node) in nodes.iter().enumerate() {
            if let Some((location, _)) = node.action.written() {
                writes.entry(location).or_default().push(index);
            }
        }
        let read = |(index, node): (usize, &Node)| {
            let (location, value) = node.action.read().filter(|_| chosen(&node.id))?;
            let writes = writes.get(&location).into_iter().flatten().copied();
            let initial = trace.variables[location.index()].initial == value;
            let matching =
                writes.clone().filter(|&w| nodes[w].action.written() == node.action.read());
            let own = |&write: &usize| write < index && nodes[write].id.thread == node.id.thread;
            let initial = initial.then_some(Source::Initial);
            let sources = initial.into_iter().chain(matching.map(Source::Write)).collect();
            Some(Read { node: index, location, sources, own_write: writes.rev().find(own) })
        };
        let reads = nodes.iter().enumerate().filter_map(read).collect();
        Ok(Self { model, skew: trace.skew, nodes, reads, writes })
    }

    /// The writes to a read's location, other than the read itself.
    pub fn rivals(&self, read: &Read) -> impl Iterator<Item = usize> {
        let writes = self.writes.get(&read.location).into_iter().flatten().copied();
        writes.filter(|&write| write != read.node)
    }

    pub fn fixed_edges(&self) -> Relation {
        let mut edges = Relation::new(self.nodes.len());
        for from in 0..self.nodes.len() {
            for to in (0..self.nodes.len()).filter(|&to| self.fixed_edge(from, to).is_some()) {
                edges.add(from, to);
            }
        }
        edges
    }

    pub fn fixed_edge(&self, from: usize, to: usize) -> Option<Edge> {
        let (first, then) = (&self.nodes[from], &self.nodes[to]);
        if then.is_final {
            let written = first.action.written().map(|(location, _)| location);
            (written == then.action.location()).then_some(Edge::Final)
        } else if first.id.thread == then.id.thread {
            (from < to && self.keeps_order(first, then)).then_some(Edge::Program)
        } else {
            let in_time = !self.is_buffered(first.action) && first.ret + self.skew < then.inv;
            in_time.then_some(Edge::Stamps)
        }
    }

    fn is_buffered(&self, action: Action) -> bool {
        self.model != Model::Sc && matches!(action, Action::Store { .. })
    }

    /// The models differ only in what may overtake a store.
    fn keeps_order(&self, first: &Node, then: &Node) -> bool {
        !self.is_buffered(first.action)
            || match then.action {
                Action::Load { .. } => false,
                Action::Fence(fence) => fence.drains(),
                Action::Store { .. } | Action::Locked { .. } => {
                    self.model == Model::Tso
                        || first.action.location() == then.action.location()
                        || first.sfences < then.sfences
                }
            }
    }
}

impl Read {
    /// The sources that neither come after the read nor are replaced before it. If there are
    /// none, all of them close a cycle, and the result is the one that comes nearest.
    pub fn sources_to_try(&self, graph: &Graph, before: &Relation) -> Vec<Source<usize>> {
        let earlier: Vec<_> = graph.rivals(self).filter(|&w| before.has(w, self.node)).collect();
        let replacements = |source: Source<usize>| match source {
            Source::Initial => earlier.len(),
            // A read can come before its own thread's write reaches memory, and forward from it.
            Source::Write(write)
                if before.has(self.node, write) && self.own_write != Some(write) =>
            {
                usize::MAX
            }
            Source::Write(write) => earlier.iter().filter(|&&w| before.has(write, w)).count(),
        };
        let sources = self.sources.iter().copied();
        let mut possible: Vec<_> = sources.clone().filter(|&s| replacements(s) == 0).collect();
        if possible.is_empty() {
            possible.extend(sources.min_by_key(|&source| replacements(source)));
        }
        possible
    }
}
