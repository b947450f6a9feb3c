//! Runs the abstract library beside the code, in every way at once.
//!
//! Definition 2 of Burckhardt et al. asks that each history of the code be linearized by one of the
//! abstract library's. By their Lemma 7, the abstract library then has the code's very history too.
//! So the criterion is inclusion of histories, and the subset construction decides it: keep every
//! configuration that the abstract library could be in, and fail when none is left.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::sequential::{Contents, Sequential};
use super::{Event, Needs, Rule};
use crate::base::ThreadId;
use crate::model::history::Values;
use crate::model::object::Call;
use crate::model::spec::Access;
use crate::simulate::explore::{Halt, Interned, intern};

/// When the abstract library's steps may happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::simulate::explore) enum Semantics {
    /// The paper's: a call's entry is flushed, and a call drains, only between its two markers.
    Markers,
    /// The same without call markers, which hardware cannot show.
    Deadlines,
    /// No buffers: a call takes effect at once, before it returns.
    Atomic,
    /// No buffers, but a buffered method has until its return marker is flushed.
    AtomicUntilFlushed,
}

/// A call that is running, or whose return marker is still in its thread's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Layer {
    thread: ThreadId,
    call: Call,
    /// Its call marker has been flushed.
    open: bool,
    /// The number of its result, once it has returned.
    returned: Option<u32>,
}

/// How far the abstract library has got with a layer. The numbers are those of results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Progress {
    Waiting,
    Buffered(u32),
    Done(u32),
}

impl Progress {
    fn result(self) -> Option<u32> {
        match self {
            Self::Waiting => None,
            Self::Buffered(result) | Self::Done(result) => Some(result),
        }
    }

    fn is_done(self) -> bool {
        matches!(self, Self::Done(_))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Configuration {
    memory: Contents,
    /// One for each layer.
    progress: SmallVec<[Progress; 6]>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::simulate::explore) struct Summary {
    /// By thread, and then oldest first.
    layers: Vec<Layer>,
    /// Sorted, and closed under the abstract library's steps.
    configurations: Vec<Configuration>,
}

impl Summary {
    /// Where the thread's layers are.
    fn of(&self, thread: ThreadId) -> std::ops::Range<usize> {
        self.layers.partition_point(|layer| layer.thread < thread)
            ..self.layers.partition_point(|layer| layer.thread <= thread)
    }

    fn remove(&mut self, index: usize) {
        self.layers.remove(index);
        self.configurations.iter_mut().for_each(|it| _ = it.progress.remove(index));
    }

    fn swap(&mut self, pair: [ThreadId; 2]) {
        self.layers.iter_mut().for_each(|layer| layer.thread = Event::rename(pair, layer.thread));
        let mut order: Vec<_> = (0..self.layers.len()).collect();
        order.sort_by_key(|&index| self.layers[index].thread);
        self.layers.sort_by_key(|layer| layer.thread);
        for Configuration { progress, .. } in &mut self.configurations {
            *progress = order.iter().map(|&index| progress[index]).collect();
        }
    }
}

pub(in crate::simulate::explore) struct Library {
    spec: Sequential,
    semantics: Semantics,
    results: Interned<Values>,
    /// Drop the layer of a call that has nothing left to do when it returns.
    reduce: bool,
}

impl Library {
    pub fn new(spec: Sequential, semantics: Semantics, reduce: bool) -> Self {
        Self { spec, semantics, results: Interned::default(), reduce }
    }

    fn has_buffers(&self) -> bool {
        matches!(self.semantics, Semantics::Markers | Semantics::Deadlines)
    }

    /// Adds every configuration that the abstract library can reach by itself.
    fn close(&mut self, Summary { layers, configurations }: &mut Summary) {
        let mut seen: FxHashSet<_> = configurations.iter().cloned().collect();
        let mut cursor = 0;
        while let Some(from) = configurations.get(cursor).cloned() {
            for index in 0..layers.len() {
                for (memory, progress) in self.steps(layers, &from, index) {
                    let mut next = Configuration { memory, progress: from.progress.clone() };
                    next.progress[index] = progress;
                    configurations.extend(seen.insert(next.clone()).then_some(next));
                }
            }
            cursor += 1;
        }
    }

    /// What the layer at `index` can do next, and the memory that it leaves.
    fn steps(
        &mut self,
        layers: &[Layer],
        from: &Configuration,
        index: usize,
    ) -> SmallVec<[(Contents, Progress); 2]> {
        let layer = layers[index];
        let ahead = layers[..index].iter().zip(&from.progress).filter(|(older, progress)| {
            older.thread == layer.thread && matches!(progress, Progress::Buffered(_))
        });
        let at_head = layer.open && ahead.clone().next().is_none();
        let mut steps = SmallVec::new();
        match from.progress[index] {
            Progress::Buffered(result) if at_head => {
                steps.push((self.spec.flush(from.memory, layer.call), Progress::Done(result)));
            }
            Progress::Buffered(_) | Progress::Done(_) => {}
            Progress::Waiting => {
                let drains =
                    !self.has_buffers() || self.spec.access(layer.call) == Access::Draining;
                let view = ahead.fold(from.memory, |view, (it, _)| self.spec.flush(view, it.call));
                for branch in self.spec.branches(view, layer.call) {
                    let result = intern(&mut self.results, branch.result);
                    steps.extend(match (branch.written, branch.claimed) {
                        _ if layer.returned.is_some_and(|returned| returned != result) => None,
                        (written, _) if drains => {
                            at_head.then(|| (written.unwrap_or(view), Progress::Done(result)))
                        }
                        (_, Some(claimed)) => {
                            at_head.then_some((claimed, Progress::Buffered(result)))
                        }
                        (Some(_), None) => Some((from.memory, Progress::Buffered(result))),
                        (None, None) => Some((from.memory, Progress::Done(result))),
                    });
                }
            }
        }
        steps
    }

    fn on_return(&mut self, all: &mut Summary, thread: ThreadId, got: Values) -> Result<(), Halt> {
        let own = all.of(thread);
        let (index, result) = (own.end - 1, intern(&mut self.results, got));
        let access = self.spec.access(all.layers[index].call);
        let may_wait =
            self.semantics == Semantics::AtomicUntilFlushed && access == Access::Buffered;
        let fits = |it: &Configuration| {
            it.progress[index].result().map_or(may_wait, |it| it == result)
                && (access != Access::Draining
                    || it.progress[own.clone()].iter().all(|p| p.is_done()))
        };
        if !all.configurations.iter().any(fits) {
            return Err(Halt::Violation(self.objection(all, index, got)));
        }
        all.configurations.retain(fits);
        all.layers[index].returned = Some(result);
        if self.reduce && all.configurations.iter().all(|it| it.progress[index].is_done()) {
            all.remove(index);
        }
        Ok(())
    }

    /// Why the layer at `index` cannot return `got`.
    fn objection(&self, all: &Summary, index: usize, got: Values) -> String {
        let Layer { thread, call, open, .. } = all.layers[index];
        let results = all.configurations.iter().filter_map(|it| it.progress[index].result());
        let mut allowed: Vec<_> = results.map(|result| self.results[result as usize]).collect();
        allowed.sort_unstable();
        allowed.dedup();
        let who = self.spec.whose(thread, call);
        if allowed.is_empty() && !open && self.spec.access(call) != Access::Reading {
            format!(
                "{who} returns without having drained its store buffer, which the specification \
                 does. A client could tell, by a store of its own just before the call"
            )
        } else if allowed.is_empty() {
            format!("{who} returns, but the specification would still have it wait")
        } else if allowed.contains(&got) {
            format!("{who} drains, but its thread's earlier calls cannot have taken effect yet")
        } else {
            let allowed: Vec<_> = allowed.into_iter().map(|it| self.spec.show(it)).collect();
            let (got, allowed) = (self.spec.show(got), allowed.join(" or "));
            format!("{who} returns {got}, but the specification allows only {allowed}")
        }
    }

    /// Whether the abstract library, with its buffers empty, can be waiting in every running call.
    fn may_be_stuck(&mut self, all: &Summary) -> bool {
        all.configurations.iter().any(|it| {
            all.layers.iter().zip(&it.progress).all(|(layer, &progress)| {
                progress == Progress::Waiting
                    && self.spec.branches(it.memory, layer.call).is_empty()
            })
        })
    }
}

impl Rule for Library {
    type Summary = Summary;

    fn needs(&self) -> Needs {
        Needs { call_markers: self.semantics == Semantics::Markers, ..Needs::default() }
    }

    fn start(&mut self) -> Summary {
        let only = Configuration { memory: Contents::START, progress: SmallVec::new() };
        Summary { layers: Vec::new(), configurations: vec![only] }
    }

    fn observe(&mut self, all: &mut Summary, event: Event) -> Result<(), Halt> {
        match event {
            Event::Call(thread, call) => {
                let (index, open) = (all.of(thread).end, self.semantics != Semantics::Markers);
                all.layers.insert(index, Layer { thread, call, open, returned: None });
                for configuration in &mut all.configurations {
                    configuration.progress.insert(index, Progress::Waiting);
                }
                self.close(all);
            }
            Event::FlushCall(thread) => {
                let own = all.of(thread);
                all.layers[own]
                    .iter_mut()
                    .filter(|it| !it.open)
                    .take(1)
                    .for_each(|it| it.open = true);
                self.close(all);
            }
            Event::Return(thread, reply) => self.on_return(all, thread, self.spec.values(reply))?,
            Event::FlushReturn(thread) => {
                let index = all.of(thread).start;
                all.configurations.retain(|it| it.progress[index].is_done());
                if all.configurations.is_empty() {
                    return Err(Halt::Violation(format!(
                        "The stores of {} are all in memory, but the results so far need it not \
                         to have taken effect",
                        self.spec.whose(thread, all.layers[index].call)
                    )));
                }
                all.remove(index);
            }
            Event::Swap(pair) => all.swap(pair),
            Event::Stuck if !self.may_be_stuck(all) => {
                let callers = all.layers.iter().map(|layer| (layer.thread, layer.call));
                return Err(Halt::Violation(self.spec.deadlock(callers)));
            }
            Event::Stuck | Event::Rest | Event::Touch(..) => {}
        }
        all.configurations.sort_unstable();
        all.configurations.dedup();
        all.configurations.shrink_to_fit();
        Ok(())
    }

    fn awaited(&self, all: &Summary, thread: ThreadId) -> usize {
        all.of(thread).len()
    }

    fn weight(all: &Summary) -> usize {
        let spilled = all.configurations.iter().filter(|it| it.progress.spilled()).count();
        size_of_val(&*all.layers)
            + size_of_val(&*all.configurations)
            + spilled * 2 * all.layers.len() * size_of::<Progress>()
    }

    fn bytes(&self) -> usize {
        self.spec.bytes()
    }
}
