//! Jepsen's histories: a list of entries in time order, each an invocation or its completion.

mod edn;
mod entries;
mod log;

use rustc_hash::FxHashMap;

pub(super) use entries::read_edn;
pub(super) use log::read_log;

use super::builder::Builder;
use super::{History, Literal, Op, Values};
use crate::base::{Result, Ticks, bail};
use crate::model::spec::{Family, Method, Spec, Type};
use edn::Edn;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Invoke,
    Ok,
    /// The operation ran, and its answer was no.
    Refused,
    /// The operation had no effect.
    Fail,
    /// Nobody knows what became of the operation.
    Info,
}

impl Phase {
    fn named(keyword: &str) -> Option<Self> {
        match keyword {
            "invoke" => Some(Self::Invoke),
            "ok" => Some(Self::Ok),
            "fail" => Some(Self::Fail),
            "info" => Some(Self::Info),
            _ => None,
        }
    }
}

#[derive(Debug)]
struct LogEntry<'a> {
    line: u64,
    process: u64,
    phase: Phase,
    function: &'a str,
    key: Option<Edn<'a>>,
    value: Edn<'a>,
}

/// Jepsen's names for the methods that tsotrace calls something else.
fn method_name(function: &str) -> &str {
    match function {
        "enqueue" => "enq",
        "dequeue" => "deq",
        other => other,
    }
}

/// The files do not name their specification, but the operations' names give it away.
fn infer_spec(entries: &[LogEntry<'_>]) -> Result<&'static Spec> {
    for name in ["cas-register", "kv", "mutex", "queue", "stack"] {
        let spec = Spec::named(name)?;
        if entries.iter().all(|entry| spec.method_named(method_name(entry.function)).is_ok()) {
            return Ok(spec);
        }
    }
    bail!("cannot tell the specification from the operations' names; name one with --spec")
}

/// `jepsen.independent` makes each value a pair of a key and the value proper.
fn split_keys(entries: &mut [LogEntry<'_>]) {
    let is_keyed = |entry: &LogEntry<'_>| {
        let pair = entry.value.pair();
        pair.is_some_and(|[_, value]| entry.function != "cas" || matches!(value, Edn::List(_)))
    };
    if entries.iter().filter(|entry| entry.phase == Phase::Invoke).all(is_keyed) {
        for entry in entries {
            if let Some([key, value]) = entry.value.pair() {
                (entry.key, entry.value) = (Some(key), value);
            }
        }
    }
}

/// Pairs entries into operations. An entry's stamp is its line, so that a witness points into the
/// file; entries that share a line count up from it.
fn assemble(mut entries: Vec<LogEntry<'_>>, spec: Option<&'static Spec>) -> Result<History> {
    let first_line = entries.first().map_or(1, |entry| entry.line);
    let spec = spec.map_or_else(|| infer_spec(&entries), Ok).map_err(|e| e.at_line(first_line))?;
    if spec.initial_parts.len() == 1 && spec.family == Family::Register {
        split_keys(&mut entries);
    }
    let mut pairing = Pairing {
        builder: Builder::new(History::new(spec, Ticks::ZERO)),
        open: FxHashMap::default(),
        renamed: FxHashMap::default(),
        last_label: entries.iter().map(|entry| entry.process).max().unwrap_or(0),
    };
    let mut stamp = 0;
    for entry in &entries {
        stamp = entry.line.max(stamp + 1);
        pairing.take(entry, Ticks(stamp)).map_err(|error| error.at_line(entry.line))?;
    }
    for (_, Open { label, op, line }) in pairing.open {
        pairing.builder.push(label, op, &[], line).map_err(|error| error.at_line(line))?;
    }
    pairing.builder.finish()
}

struct Open {
    label: u64,
    op: Op,
    line: u64,
}

struct Pairing {
    builder: Builder,
    /// By process.
    open: FxHashMap<u64, Open>,
    /// A process that goes on after `:info` becomes a new thread, as its old one never returns.
    /// `None` until it does go on.
    renamed: FxHashMap<u64, Option<u64>>,
    last_label: u64,
}

impl Pairing {
    fn take(&mut self, entry: &LogEntry<'_>, stamp: Ticks) -> Result<()> {
        let (process, spec) = (entry.process, self.builder.spec());
        let id = spec.method_named(method_name(entry.function))?;
        let method = spec.method(id);
        let open = match (entry.phase, self.open.remove(&process)) {
            (Phase::Invoke, None) => {
                let (object, args) = self.call(entry, method)?;
                let op = Op::invoked(id, self.builder.object(&object), args, stamp);
                let label = self.label(process);
                self.open.insert(process, Open { label, op, line: entry.line });
                return Ok(());
            }
            (Phase::Invoke, Some(open)) => bail!(
                "operations overlap on process {process}: the one on line {} has not completed",
                open.line
            ),
            (_, None) => bail!("process {process} completes an operation that it never invoked"),
            (_, Some(open)) if open.op.method != id => bail!(
                "process {process} completes `{}`, but invoked `{}` on line {}",
                method.name,
                spec.method(open.op.method).name,
                open.line
            ),
            (_, Some(open)) => open,
        };
        let op = match entry.phase {
            Phase::Ok => open.op.returned(self.result(entry, method)?, stamp),
            Phase::Refused => open.op.returned(false.into(), stamp),
            Phase::Fail => return Ok(()),
            Phase::Info | Phase::Invoke => {
                self.renamed.insert(process, None);
                open.op
            }
        };
        self.builder.push(open.label, op, &[], open.line)
    }

    fn label(&mut self, process: u64) -> u64 {
        self.renamed.get_mut(&process).map_or(process, |label| {
            *label.get_or_insert_with(|| {
                self.last_label += 1;
                self.last_label
            })
        })
    }

    /// The object's name and the arguments. `:key` is an argument of `kv`, and otherwise names
    /// an independent object.
    fn call(&self, entry: &LogEntry<'_>, method: &Method) -> Result<(String, Values)> {
        let key = entry.key.as_ref().map(Edn::literal).transpose()?;
        let (object, mut args) = match key {
            Some(key) if self.builder.spec().family == Family::Map => (String::new(), vec![key]),
            Some(Literal::Text(name)) => (name.to_string(), Vec::new()),
            key => (key.map(|key| key.to_string()).unwrap_or_default(), Vec::new()),
        };
        if args.len() < method.args.len() {
            args.extend(entry.value.literals()?);
        }
        Ok((object, method.pack_args(&args, self.builder.symbols())?))
    }

    fn result(&self, entry: &LogEntry<'_>, method: &Method) -> Result<Values> {
        let literals = match (method.result, &entry.value) {
            ([], _) => return Ok(Values::NONE),
            ([Type::Bool], Edn::Bool(truth)) => return Ok((*truth).into()),
            // Here `:value` echoes the arguments. For `cas`, `:ok` is itself the answer.
            ([Type::Bool], _) if self.builder.spec().family == Family::Register => {
                return Ok(true.into());
            }
            ([Type::Text], Edn::Nil) => vec![Literal::Text("".into())],
            (_, value) => value.literals()?,
        };
        method.pack_result(&literals, self.builder.symbols())
    }
}
