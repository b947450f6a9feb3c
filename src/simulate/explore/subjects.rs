//! The built-in subjects as problems.

use std::ptr;

use super::client::{Client, Session};
use super::problem::Problem;
use super::search::End;
use super::{Bound, Criterion, Report, Settings};
use crate::base::{Resources, Result, Verdict, bail};
use crate::check::history::Condition;
use crate::hardware::harness::Subject;
use crate::hardware::subjects::{self, any_named, lock::WAITING};
use crate::model::client as protocol;
use crate::model::client::Sharing;
use crate::model::machine::Model;
use crate::model::spec::lock::{ACQUIRE, RELEASE};

/// A proof of `dcl` by the Abstraction Theorem, beside the searches that it replaces.
pub(crate) struct Composition {
    /// The client over the lock's specification.
    pub client: Subject,
    /// Each lock against that specification, and the client over that lock's code.
    pub locks: Vec<(Subject, Subject)>,
}

impl Composition {
    pub fn of(subject: &Subject) -> Result<Self> {
        static PAIRS: protocol::Client = protocol::Client {
            sessions: &[protocol::Session::new(1, &[ACQUIRE, RELEASE])],
            ..WAITING
        };
        if subject.name != "dcl" {
            bail!("`{}` is not built on another library; `dcl` is", subject.name);
        }
        let lock = |name| {
            any_named(name).map(|mut lock| {
                lock.client = &PAIRS;
                lock
            })
        };
        let locks = vec![
            (lock("spinlock")?, subject.clone()),
            (lock("ticket-lock")?, any_named("dcl-ticket-lock")?),
        ];
        Ok(Self { client: any_named("dcl-abstract-lock")?, locks })
    }
}

impl Subject {
    /// 3 threads of 3 operations, or less where that would take more than seconds.
    pub fn default_bound(&self, criterion: Criterion) -> Bound {
        let (threads, ops) =
            self.explored_at.unwrap_or((Bound::DEFAULT.threads, Bound::DEFAULT.ops));
        let (threads, ops) = match criterion {
            Criterion::Axiomatic | Criterion::History(Condition::Sc | Condition::Qc) => {
                (threads.min(2), ops.min(2))
            }
            _ => (threads, ops),
        };
        Bound { threads: threads.min(self.max_threads), ops: ops.min(self.max_ops()) }
    }

    /// An object has room, and a protocol, only for what a round can ask of it.
    pub fn max_ops(&self) -> usize {
        match self.client.sharing {
            Sharing::Among(_) => self.client.length as usize,
            Sharing::InTurn(each) => each as usize,
        }
    }

    /// Explores the subject, and if that finds nothing, its broken twins as controls. `progress`
    /// is told now and then how many states the search has.
    pub fn explore(
        &self,
        settings: Settings,
        budget: &dyn Resources,
        advise: bool,
        progress: &dyn Fn(u64),
    ) -> Result<Report> {
        self.pose(settings, |problem| {
            let problem = Problem { progress, ..problem.clone() };
            let report = problem.explore(budget)?;
            if report.outcome() == Verdict::Ok
                && let Some(doubt) = self.failed_control(settings, budget)?
            {
                return Ok(report.doubted(doubt));
            }
            if advise { problem.advise(report, budget) } else { Ok(report) }
        })
    }

    /// A doubt, unless every broken subject with the same specification and client fails `tso` at
    /// this bound.
    fn failed_control(&self, settings: Settings, budget: &dyn Resources) -> Result<Option<String>> {
        let is_twin =
            |it: &Self| it.broken && ptr::eq(it.spec, self.spec) && ptr::eq(it.client, self.client);
        for twin in subjects::all().into_iter().filter(is_twin) {
            let threads = settings.bound.threads.min(twin.max_threads);
            let control = Settings {
                bound: Bound { threads, ..settings.bound },
                model: Model::Tso,
                criterion: Criterion::History(Condition::Tso),
                ..settings
            };
            let name = &twin.name;
            return Ok(Some(match twin.pose(control, |problem| problem.deepen(budget))?.end {
                End::Violation(_) => continue,
                End::Short(of) => {
                    format!("the search passed, but its control `{name}` ran out of {of}")
                }
                End::Exhausted | End::Bounded | End::Overflowed => format!(
                    "this bound is too small to show the known bug in `{name}`, so passing it \
                     proves little; raise it"
                ),
            }));
        }
        Ok(None)
    }

    /// Makes an object, and poses the question about it to `ask`.
    pub fn pose<T>(
        &self,
        settings: Settings,
        ask: impl FnOnce(&Problem<'_>) -> Result<T>,
    ) -> Result<T> {
        settings.validate()?;
        let (name, Bound { threads, ops }) = (&*self.name, settings.bound);
        if threads > self.max_threads {
            bail!("`{name}` works with at most {} threads, not {threads}", self.max_threads);
        }
        if ops > self.max_ops() {
            bail!("`{name}` takes at most {} operations a thread, not {ops}", self.max_ops());
        }
        let objects = self.objects(1, threads);
        let Some(code) = objects.explorable() else {
            bail!("`{name}` is not written against `Memory`, so it runs only on hardware");
        };
        let menu = |owns| {
            let session =
                |it: &protocol::Session| Session::new(self.spec, it.methods, it.may_be_refused);
            self.client.menu(owns).map(session).collect::<Result<_>>()
        };
        let client = Client::new(menu(true)?, menu(false)?)?;
        ask(&Problem {
            fenced: self.fenced,
            ..Problem::new(name, &code, self.spec, client, settings)?
        })
    }
}
