//! Exploring one's own algorithm.

use std::fmt::{self, Arguments};
use std::hash::Hash;
use std::time::Duration;

use super::client::{Client, Session};
use super::problem::Problem;
use super::{BUDGET, Bound, Explorable, NamedWords, Report, Saved, Settings, Simulated, Word};
use crate::base::{Budget, Resources, Result, bail};
use crate::model::client::Role;
use crate::model::machine::Model;
use crate::model::object::{Call, Caller};
use crate::model::reply::Reply;
use crate::model::spec::{Access, MethodId, Spec};

/// One call of a method.
#[derive(Debug)]
#[non_exhaustive]
pub struct Invocation {
    /// The calling thread, counted from 0. Thread 0 is the owner.
    pub thread: usize,
    /// The method's arguments. Those past the number that it takes mean nothing.
    pub args: [u64; 2],
    /// All that a thread keeps from one call to the next, such as a lock's ticket. It starts at 0.
    pub token: u64,
}

type Body<'a> = Box<dyn Fn(&Simulated, &mut Invocation) -> Reply + 'a>;

/// An algorithm, its specification, and the client to drive it with.
///
/// The algorithm must keep all that it shares in [`Word`]s, be deterministic given what it reads,
/// and spin only through [`Memory::wait_until`](super::Memory::wait_until) and
/// [`Memory::retry`](super::Memory::retry). Mistakes in the set-up are reported by
/// [`run`](Self::run).
#[must_use = "an exploration does nothing until it is run"]
pub struct Exploration<'a> {
    spec: Result<&'static Spec>,
    words: &'a dyn NamedWords,
    methods: Vec<(&'a str, Body<'a>)>,
    /// Who may run each, whether its first call is an attempt, and its methods.
    sessions: Vec<(Role, bool, Vec<&'a str>)>,
    settings: Settings,
    condition: &'a str,
    model: &'a str,
    budget: Budget,
}

impl<'a> Exploration<'a> {
    /// `spec` is a name from `tsotrace list --specs`. `words` lists every word that the methods
    /// touch, each of which starts with the value that it holds now.
    pub fn new(spec: &str, words: &'a dyn NamedWords) -> Self {
        Self::against(Spec::named(spec), words)
    }

    /// The same, with a specification of one's own.
    pub fn with_spec<S: Clone + Eq + Hash + Send + Sync + 'static>(
        spec: crate::model::spec::custom::Spec<S>,
        words: &'a dyn NamedWords,
    ) -> Self {
        Self::against(spec.finish("explored"), words)
    }

    fn against(spec: Result<&'static Spec>, words: &'a dyn NamedWords) -> Self {
        Self {
            spec,
            words,
            methods: Vec::new(),
            sessions: Vec::new(),
            settings: Settings::DEFAULT,
            condition: Settings::DEFAULT.criterion.name(),
            model: "tso",
            budget: BUDGET,
        }
    }

    /// Declares that `method` may return with its stores still in the store buffer, though the
    /// specification has it drain.
    pub fn buffers(self, method: &str) -> Self {
        Self { spec: self.spec.and_then(|it| it.with_access(method, Access::Buffered)), ..self }
    }

    /// Declares that `method` takes effect with its thread's store buffer empty, and holds the
    /// code to that.
    pub fn drains(self, method: &str) -> Self {
        Self { spec: self.spec.and_then(|it| it.with_access(method, Access::Draining)), ..self }
    }

    /// Gives the code for one of the specification's methods.
    pub fn method<R: Into<Reply>>(
        mut self,
        name: &'a str,
        body: impl Fn(&Simulated, &mut Invocation) -> R + 'a,
    ) -> Self {
        self.methods.push((name, Box::new(move |memory, call| body(memory, call).into())));
        self
    }

    /// Lets any thread call these methods in a row, as one operation. Without any session, any
    /// thread may call any method.
    pub fn session(self, methods: &[&'a str]) -> Self {
        self.offer(Role::Anyone, false, methods)
    }

    /// A [`session`](Self::session) that ends at once if its first call returns `false` or `None`.
    pub fn attempt(self, methods: &[&'a str]) -> Self {
        self.offer(Role::Anyone, true, methods)
    }

    /// A [`session`](Self::session) for thread 0 only, such as the one writer's.
    pub fn owner_session(self, methods: &[&'a str]) -> Self {
        self.offer(Role::Owner, false, methods)
    }

    /// A [`session`](Self::session) for every thread but thread 0.
    pub fn guest_session(self, methods: &[&'a str]) -> Self {
        self.offer(Role::Guest, false, methods)
    }

    /// How many threads there are, and the most sessions that each runs. The default is 3 of 3.
    pub fn bound(mut self, threads: usize, ops: usize) -> Self {
        self.settings.bound = Bound { threads, ops };
        self
    }

    /// Tries only the schedules with at most this many preemptions.
    pub fn preemptions(mut self, most: u32) -> Self {
        self.settings.preemptions = Some(most);
        self
    }

    /// `burckhardt` (the default), `tso`, `lin`, `sc`, `tso-lin`, `qc` or `axiomatic`.
    pub fn condition(self, condition: &'a str) -> Self {
        Self { condition, ..self }
    }

    /// The machine: `tso` (the default), `sc` or `pso`.
    pub fn model(self, model: &'a str) -> Self {
        Self { model, ..self }
    }

    /// When to give up. The default is 2 minutes and 2 GiB.
    pub fn budget(self, time: Duration, bytes: usize) -> Self {
        Self { budget: Budget { time, memory: bytes, ..BUDGET }, ..self }
    }

    /// Explores every execution of the client.
    ///
    /// # Errors
    ///
    /// If a name is unknown, a bound is out of range, or the code breaks the rules above.
    pub fn run(&self) -> Result<Report> {
        self.pose(self.chosen()?, |problem, budget| problem.explore(budget))
    }

    /// As [`run`](Self::run), and the report also prints the smallest sets of places where fences
    /// repair the code, and the fences that it does not need.
    ///
    /// # Errors
    ///
    /// As for `run`.
    pub fn suggest_fences(&self) -> Result<Report> {
        self.pose(self.chosen()?, |problem, budget| {
            problem.advise(problem.explore(budget)?, budget)
        })
    }

    /// Runs one execution again, from [`Report::saved_counterexample`].
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run), and if the text is malformed or the code no longer takes its steps.
    pub fn replay(&self, saved: &str) -> Result<Report> {
        let saved = Saved::read(saved.as_bytes())?;
        self.pose(saved.settings, |problem, budget| problem.replay(&saved, budget))
    }

    fn offer(mut self, role: Role, is_attempt: bool, methods: &[&'a str]) -> Self {
        self.sessions.push((role, is_attempt, methods.to_vec()));
        self
    }

    fn chosen(&self) -> Result<Settings> {
        let (criterion, model) = (self.condition.parse()?, Model::named(self.model)?);
        Ok(Settings { criterion, model, ..self.settings })
    }

    fn pose(
        &self,
        settings: Settings,
        ask: impl FnOnce(&Problem<'_>, &dyn Resources) -> Result<Report>,
    ) -> Result<Report> {
        let spec = self.spec.clone()?;
        let mut code = Closures { words: self.words, methods: Vec::new() };
        for (name, body) in &self.methods {
            let method = spec.method_named(name)?;
            if method == MethodId::FENCE || code.body(method).is_some() {
                bail!("the method `{name}` already has its code");
            }
            code.methods.push((method, &**body));
        }
        let each_alone: Vec<_> =
            self.methods.iter().map(|it| (Role::Anyone, false, vec![it.0])).collect();
        let sessions = if self.sessions.is_empty() { &each_alone } else { &self.sessions };
        let method = |name: &&str| match spec.method_named(name)? {
            method if method == MethodId::FENCE || code.body(method).is_some() => Ok(method),
            _ => bail!("a session calls `{name}`, but no `method` gives its code"),
        };
        let session = |(_, is_attempt, names): &(Role, bool, Vec<&str>)| {
            let methods = names.iter().map(method).collect::<Result<Vec<_>>>()?;
            Session::new(spec, &methods, *is_attempt)
        };
        let without =
            |role| sessions.iter().filter(|it| it.0 != role).map(session).collect::<Result<_>>();
        let client = Client::new(without(Role::Guest)?, without(Role::Owner)?)?;
        let problem = Problem::new(spec.name, &code, spec, client, settings)?;
        ask(&problem, &self.budget.start())
    }
}

impl fmt::Debug for Exploration<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exploration").field("settings", &self.settings).finish_non_exhaustive()
    }
}

type BodyRef<'a> = &'a dyn Fn(&Simulated, &mut Invocation) -> Reply;

pub(super) struct Closures<'a> {
    pub words: &'a dyn NamedWords,
    pub methods: Vec<(MethodId, BodyRef<'a>)>,
}

impl<'a> Closures<'a> {
    fn body(&self, wanted: MethodId) -> Option<BodyRef<'a>> {
        self.methods.iter().find_map(|&(method, body)| (method == wanted).then_some(body))
    }
}

impl Explorable for Closures<'_> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.words.each_word(visit);
    }

    fn perform(&self, memory: &Simulated, caller: &mut Caller, call: Call) -> Reply {
        let body = self.body(call.method).expect("sessions call only methods that have code");
        let mut call =
            Invocation { thread: caller.thread.index(), args: call.args, token: caller.token };
        let reply = body(memory, &mut call);
        caller.token = call.token;
        reply
    }
}
