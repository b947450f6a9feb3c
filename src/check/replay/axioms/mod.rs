//! The axiomatic models. There is no machine here, and no code from the search.
//!
//! A trace is consistent if each read can be given a source (*reads-from*), and each location's
//! writes an order (*coherence*), such that *happens-before* has no cycle. Happens-before joins
//! the edges that [`Edge`] lists. In it a store stands for the moment when it reaches memory.
//!
//! The check adds every edge that is forced, and tries both ways where none is. It takes cubic
//! time at best, so it is for small traces and for the few accesses behind a refutation.

mod graph;
mod relation;

use graph::Graph;
use relation::Relation;

use crate::base::{Resources, Shortage};
use crate::model::machine::Model;
use crate::model::trace::{AccessId, Trace};

/// Why one access happens before another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Edge {
    /// Program order, where the model keeps it.
    Program,
    /// A write, and a later read by its thread that returned another value.
    Bypassed,
    /// The first one's operation returned before the second one's began.
    Stamps,
    /// A write, and the final value of its location.
    Final,
    /// A write, and a read that took its value from memory.
    ReadsFrom,
    /// A read, and a write that is later in coherence than the read's source.
    FromRead { source: Source<AccessId> },
    /// Two writes to one location. `seen_by` read the second one, and happens after the first.
    /// Without it the order is a guess.
    Coherence { seen_by: Option<AccessId> },
}

/// Where a read's value came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source<W> {
    Initial,
    Write(W),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Inconsistency {
    /// A read returned a value that its location never held.
    Unwritten(AccessId),
    /// Each access with the edge that leaves it.
    Cycle {
        edges: Vec<(AccessId, Edge)>,
        /// The cycle rests on a choice of source or order, and every other choice fails too.
        by_cases: bool,
    },
}

/// Checks the reads among `accesses`, which are in order. The other accesses of the trace are left
/// out, except for possible sources, so an inconsistency here is one of the whole trace.
pub(super) fn check(
    trace: &Trace,
    model: Model,
    accesses: &[AccessId],
    budget: &dyn Resources,
) -> Result<Option<Inconsistency>, Shortage> {
    let graph = Graph::new(trace, model, accesses)?;
    if let Some(read) = graph.reads.iter().find(|read| read.sources.is_empty()) {
        return Ok(Some(Inconsistency::Unwritten(graph.nodes[read.node].id)));
    }
    let mut start = Execution {
        graph: &graph,
        edges: graph.fixed_edges(),
        reasons: Vec::new(),
        sources: vec![None; graph.reads.len()],
        guessed: false,
    };
    for (index, read) in graph.reads.iter().enumerate() {
        if let [only] = read.sources[..] {
            start.read_from(index, only);
        }
    }

    let mut first_cycle = None;
    let mut cases = vec![start];
    while let Some(mut case) = cases.pop() {
        let before = case.saturate(budget, cases.len())?;
        if (0..graph.nodes.len()).any(|node| before.has(node, node)) {
            let cycle = || Some(case.describe(&case.edges.shortest_cycle(&before, budget)?));
            first_cycle = first_cycle.or_else(cycle);
        } else if !case.split(&before, &mut cases, budget)? {
            return Ok(None);
        }
    }
    Ok(first_cycle)
}

/// A partial choice of reads-from and coherence.
#[derive(Clone)]
struct Execution<'a> {
    graph: &'a Graph,
    edges: Relation,
    /// For the edges that are not fixed.
    reasons: Vec<(usize, usize, Edge)>,
    /// One for each of the graph's reads.
    sources: Vec<Option<Source<usize>>>,
    guessed: bool,
}

impl<'a> Execution<'a> {
    fn add(&mut self, from: usize, to: usize, reason: Edge) -> bool {
        let new = self.edges.add(from, to);
        self.reasons.extend(new.then_some((from, to, reason)));
        new
    }

    fn bytes(&self) -> usize {
        self.graph.nodes.len().pow(2) / 8 + size_of_val(&self.reasons[..])
    }

    fn read_from(&mut self, index: usize, source: Source<usize>) {
        let read = &self.graph.reads[index];
        self.sources[index] = Some(source);
        // A thread can see its own latest write before that reaches memory.
        if read.own_write.map(Source::Write) != Some(source) {
            if let Source::Write(write) = source {
                self.add(write, read.node, Edge::ReadsFrom);
            }
            if let Some(own) = read.own_write {
                self.add(own, read.node, Edge::Bypassed);
            }
        }
    }

    /// Adds forced edges until there are no more or there is a cycle. Returns happens-before.
    fn saturate(&mut self, budget: &dyn Resources, cases: usize) -> Result<Relation, Shortage> {
        let nodes = self.graph.nodes.len();
        loop {
            budget.spend((cases + 1) * self.bytes())?;
            let before = self.edges.closure();
            // From-read goes first. Coherence would close the same cycles, but as two writes that
            // each precede the other, which explains nothing.
            let added = self.add_from_reads(&before);
            if (0..nodes).any(|node| before.has(node, node)) {
                // The last edges may have closed a shorter one.
                return Ok(self.edges.closure());
            }
            if !(added || self.add_coherence(&before) || self.add_last_sources(&before)) {
                return Ok(before);
            }
        }
    }

    /// Each read that has a source, with the source and each other write to the location.
    fn rivals(&self) -> impl Iterator<Item = (usize, Source<usize>, usize)> + use<'a> {
        let graph = self.graph;
        let chosen = graph.reads.iter().zip(self.sources.clone());
        chosen.filter_map(|(read, source)| Some((read, source?))).flat_map(move |(read, source)| {
            let rivals = graph.rivals(read).filter(move |&rival| Source::Write(rival) != source);
            rivals.map(move |rival| (read.node, source, rival))
        })
    }

    /// A read happens before every write that replaces its source.
    fn add_from_reads(&mut self, before: &Relation) -> bool {
        let graph = self.graph;
        // On a cycle everything precedes everything, so there only a direct edge means anything.
        let replaces = |write, rival| {
            before.has(write, rival) && !before.has(rival, write)
                || graph.fixed_edge(write, rival).is_some()
        };
        let mut added = false;
        for (read, source, rival) in self.rivals() {
            let source = match source {
                Source::Initial => Source::Initial,
                Source::Write(write) if replaces(write, rival) => {
                    Source::Write(graph.nodes[write].id)
                }
                Source::Write(_) => continue,
            };
            added |= self.add(read, rival, Edge::FromRead { source });
        }
        added
    }

    /// A write that happens before a read is older than the read's source.
    fn add_coherence(&mut self, before: &Relation) -> bool {
        let mut added = false;
        for (read, source, rival) in self.rivals() {
            if let Source::Write(write) = source
                && before.has(rival, read)
                && !before.has(rival, write)
            {
                let seen_by = Some(self.graph.nodes[read].id);
                added |= self.add(rival, write, Edge::Coherence { seen_by });
            }
        }
        added
    }

    /// Settles each read for which at most one source is still possible.
    fn add_last_sources(&mut self, before: &Relation) -> bool {
        let mut added = false;
        for index in 0..self.sources.len() {
            if self.sources[index].is_none()
                && let [last] = self.graph.reads[index].sources_to_try(self.graph, before)[..]
            {
                self.read_from(index, last);
                (self.guessed, added) = (true, true);
            }
        }
        added
    }

    /// Adds a case for each way to make one more choice. Returns whether there was one to make.
    fn split(
        mut self,
        before: &Relation,
        cases: &mut Vec<Self>,
        budget: &dyn Resources,
    ) -> Result<bool, Shortage> {
        self.guessed = true;
        if let Some(index) = self.sources.iter().position(Option::is_none) {
            for source in self.graph.reads[index].sources_to_try(self.graph, before) {
                if cases.len() * self.bytes() > budget.memory() {
                    return Err(Shortage::Memory);
                }
                let mut case = self.clone();
                case.read_from(index, source);
                cases.push(case);
            }
            return Ok(true);
        }
        // Writes that nobody reads can go in any order that happens-before allows.
        let unordered = self.rivals().find_map(|(_, source, rival)| match source {
            Source::Write(write) if !before.has(write, rival) && !before.has(rival, write) => {
                Some([(write, rival), (rival, write)])
            }
            _ => None,
        });
        for (first, second) in unordered.into_iter().flatten() {
            let mut case = self.clone();
            case.add(first, second, Edge::Coherence { seen_by: None });
            cases.push(case);
        }
        Ok(unordered.is_some())
    }

    fn describe(&self, cycle: &[usize]) -> Inconsistency {
        let edge = |(&from, &to)| {
            let added = self.reasons.iter().find(|reason| (reason.0, reason.1) == (from, to));
            let reason = added.map(|reason| reason.2).or_else(|| self.graph.fixed_edge(from, to));
            (self.graph.nodes[from].id, reason.expect("every edge is either fixed or added"))
        };
        let edges = cycle.iter().zip(cycle.iter().cycle().skip(1)).map(edge).collect();
        Inconsistency::Cycle { edges, by_cases: self.guessed }
    }
}
