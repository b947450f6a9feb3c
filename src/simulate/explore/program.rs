//! The code under test as an automaton, built as the search needs it.
//!
//! A node is a point in a call, and an edge is the answer to the node's instruction. Each call is
//! a tree, except that a failed attempt of a loop leads back to the loop's start, and that calls
//! with the same outcome end in the same node. So a thread's whole state is one number, a spin
//! makes no new states, and the real code runs once for each edge.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::instruction::{Fencing, Instruction, Line};
use super::simulated::{Next, Simulated};
use super::{Explorable, Halt};
use crate::base::{Error, Result, ThreadId};
use crate::model::object::{Call, Caller};
use crate::model::reply::Reply;
use crate::model::trace::Variable;

/// A longer call is taken for a loop that does not go through `retry` or `wait_until`.
const MAX_INSTRUCTIONS: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct NodeId(u32);

#[derive(Clone, Debug)]
pub(super) enum Node {
    Run(Instruction, Line),
    Return {
        reply: Reply,
        token: u64,
    },
    /// The call goes wrong by itself. This completes the sentence "The call ...".
    Fail(String),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub to: NodeId,
    /// An attempt has failed, and the thread will try again.
    pub repeats: bool,
}

/// How a node is first reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum ReachedBy {
    Start(Caller, Call),
    After(NodeId, u64),
}

pub(super) struct Program<'a> {
    code: &'a dyn Explorable,
    memory: Simulated,
    pub variables: Vec<Variable>,
    /// Threads that share their nodes. Every edge is run in each of them, to prove that they may.
    pub alike: Range<usize>,
    nodes: Vec<(Node, ReachedBy)>,
    edges: FxHashMap<ReachedBy, Edge>,
    returns: FxHashMap<(Reply, u64), NodeId>,
}

impl<'a> Program<'a> {
    pub fn new(code: &'a dyn Explorable, fencing: Fencing, alike: Range<usize>) -> Result<Self> {
        let (memory, variables) = Simulated::new(code, fencing)?;
        let (nodes, edges, returns) = Default::default();
        Ok(Self { code, memory, variables, alike, nodes, edges, returns })
    }

    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize].0
    }

    /// Every instruction found so far.
    pub fn instructions(&self) -> impl Iterator<Item = (Instruction, Line)> {
        self.nodes.iter().filter_map(|(node, _)| match *node {
            Node::Run(instruction, line) => Some((instruction, line)),
            _ => None,
        })
    }

    pub fn bytes(&self) -> usize {
        2 * (self.nodes.len() * size_of::<(Node, ReachedBy)>()
            + self.edges.len() * size_of::<(ReachedBy, Edge)>())
    }

    pub fn start(&mut self, mut caller: Caller, call: Call) -> Result<NodeId, Halt> {
        if self.alike.contains(&caller.thread.index()) {
            caller.thread = ThreadId(self.alike.start as u32);
        }
        Ok(self.edge(ReachedBy::Start(caller, call))?.to)
    }

    /// Where the call goes once the instruction at `node` has been given `answer`.
    pub fn follow(&mut self, node: NodeId, answer: u64) -> Result<Edge, Halt> {
        self.edge(ReachedBy::After(node, answer))
    }

    #[inline]
    fn edge(&mut self, origin: ReachedBy) -> Result<Edge, Halt> {
        if let Some(&edge) = self.edges.get(&origin) {
            return Ok(edge);
        }
        let edge = self.discover(origin)?;
        self.edges.insert(origin, edge);
        Ok(edge)
    }

    #[cold]
    fn discover(&mut self, origin: ReachedBy) -> Result<Edge, Halt> {
        let (mut path, mut prefix, mut link) = (Vec::new(), Vec::new(), origin);
        let (caller, call) = loop {
            let (id, answer) = match link {
                ReachedBy::Start(caller, call) => break (caller, call),
                ReachedBy::After(id, answer) => (id, answer),
            };
            let (Node::Run(instruction, _), parent) = self.nodes[id.0 as usize] else {
                unreachable!("only an instruction has an answer");
            };
            path.push(id);
            prefix.push((instruction, answer));
            link = parent;
        };
        path.reverse();
        prefix.reverse();

        let next = self.memory.after(&prefix, self.code, caller, call)?;
        if self.alike.contains(&caller.thread.index()) {
            for peer in self.alike.clone().skip(1) {
                let caller = Caller { thread: ThreadId(peer as u32), ..caller };
                if self.memory.after(&prefix, self.code, caller, call)? != next {
                    return Err(Halt::Asymmetric);
                }
            }
        }

        let fresh = NodeId(self.nodes.len() as u32);
        let (to, node) = match next {
            Next::Run(_, line) if prefix.len() == MAX_INSTRUCTIONS => {
                return Err(Halt::from(Error::new(format_args!(
                    "a call is still running at {line} after {MAX_INSTRUCTIONS} accesses; loop on \
                     shared words only through `Memory::wait_until` and `Memory::retry`"
                ))));
            }
            Next::Run(instruction, line) => (fresh, Node::Run(instruction, line)),
            Next::Repeat(depth) => match path.get(depth) {
                Some(&to) => return Ok(Edge { to, repeats: true }),
                None => (fresh, Node::Fail("retries for ever without touching memory".into())),
            },
            Next::Return { reply, token } => (
                *self.returns.entry((reply, token)).or_insert(fresh),
                Node::Return { reply, token },
            ),
            Next::Panic(message) => (fresh, Node::Fail(format!("panics: {message}"))),
        };
        if to == fresh {
            self.nodes.push((node, origin));
        }
        Ok(Edge { to, repeats: false })
    }
}
