//! `tsotrace check` on a file of Axe traces.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde::Serialize;

use crate::base::text::{grouped, printable};
use crate::base::{Budget, Error, Result, Shortage, Verdict};
use crate::check::replay::axe;
use crate::check::replay::{Refutation, Replay, Schedule, replay};
use crate::cli::{Status, findings, output};
use crate::model::machine::Model;
use crate::model::trace::Trace;
use crate::model::trace::axe::{NamedTrace, Reader};

/// Only this many of a file's traces are explained. `--save` keeps a witness for every one.
const MOST_EXPLAINED: usize = 3;

/// What to find out about each trace.
pub(super) struct Questions {
    pub models: Vec<Model>,
    pub budget: Budget,
    pub explain: bool,
    pub keep_witnesses: bool,
}

/// A file's results. Traces are dropped as they are checked, so only one is in memory at a time.
pub(super) struct Checked {
    file: String,
    traces: Vec<Answer>,
    /// For each model, the violations cut down, in Axe's format.
    witnesses: BTreeMap<&'static str, Vec<u8>>,
    /// What stopped the reading. The traces before it still count.
    error: Option<Error>,
}

struct Answer {
    line: u64,
    name: Option<String>,
    threads: usize,
    accesses: usize,
    verdicts: Vec<(Model, Result<Verdict, Shortage>)>,
    explanation: Option<String>,
}

pub(super) fn check(file: &Path, mut reader: Reader<'_>, questions: &Questions) -> Checked {
    let file = file.display().to_string();
    let mut checked = Checked { file, traces: Vec::new(), witnesses: BTreeMap::new(), error: None };
    let mut explained = 0;
    loop {
        match reader.next_trace() {
            Ok(Some(entry)) => {
                let answer = checked.answer(
                    entry,
                    questions,
                    questions.explain && explained < MOST_EXPLAINED,
                );
                explained += usize::from(answer.explanation.is_some());
                checked.traces.push(answer);
            }
            Ok(None) => return checked,
            Err(error) => return Checked { error: Some(error.in_file(&checked.file)), ..checked },
        }
    }
}

impl Checked {
    fn answer(
        &mut self,
        NamedTrace { line, name, trace }: NamedTrace,
        questions: &Questions,
        explain: bool,
    ) -> Answer {
        // The weakest model that fails says most, and so does the strongest one that holds.
        let (mut weakest_failed, mut strongest_held) = (None::<Refutation>, None::<Schedule>);
        let mut verdicts = Vec::new();
        for &model in &questions.models {
            let verdict =
                replay(&trace, model, &questions.budget.start()).map(|replay| match replay {
                    Replay::Legal(run) => {
                        if explain && strongest_held.as_ref().is_none_or(|held| model < held.model)
                        {
                            strongest_held = Some(run);
                        }
                        Verdict::Ok
                    }
                    Replay::Illegal(refutation) => {
                        if questions.keep_witnesses {
                            let title =
                                format!("{model} forbids this part of {}:{line}", self.file);
                            let out = self.witnesses.entry(model.name()).or_default();
                            axe::write(out, &title, &refutation.excerpt(&trace), None)
                                .expect("a `Vec` takes every write");
                        }
                        if weakest_failed.as_ref().is_none_or(|failed| model > failed.model) {
                            weakest_failed = Some(refutation);
                        }
                        Verdict::Violation
                    }
                });
            verdicts.push((model, verdict));
        }
        let explanation =
            weakest_failed.filter(|_| explain).map(|it| explanation(&trace, &it, strongest_held));
        Answer {
            line,
            name,
            threads: trace.threads.len(),
            accesses: trace.access_count(),
            verdicts,
            explanation,
        }
    }

    /// Prints a result for each trace, and saves the witnesses as `FOLDER/STEM.MODEL.witness.axe`.
    pub fn show(self, json: bool, save: Option<(&Path, String)>) -> Result<Status> {
        let mut status = Status::Ok;
        for (index, answer) in self.traces.iter().enumerate() {
            if json {
                output::print_json(&Json::new(&self.file, index, answer))?;
            } else {
                output::print(answer.text(&self.file))?;
            }
            let place = format!("{}:{}", printable(&self.file), answer.line);
            if answer.accesses == 0 {
                output::warn(format_args!("{place}: the trace is empty, so nothing was checked"));
            }
            for &(model, verdict) in &answer.verdicts {
                if let Err(shortage) = verdict {
                    output::warn(format_args!(
                        "{place}: {}",
                        findings::ran_out(model.name(), shortage)
                    ));
                }
                status = status.max(verdict.unwrap_or(Verdict::Inconclusive).into());
            }
        }
        for ((folder, stem), (model, text)) in save.iter().cycle().zip(&self.witnesses) {
            let path = folder.join(format!("{stem}.{model}.witness.axe"));
            fs::write(&path, text).map_err(|error| findings::cannot_save(&path, &error))?;
            if !json {
                output::print(format_args!("Saved {}", printable(&path.to_string_lossy())))?;
            }
        }
        self.error.map_or(Ok(status), Err)
    }
}

/// The cycle, and then the steps by which a weaker model gets round it.
fn explanation(trace: &Trace, refutation: &Refutation, legal: Option<Schedule>) -> String {
    let cycle = refutation.explain(trace);
    let Some(run) = legal else { return cycle };
    let culprits = refutation.culprits(trace);
    let table =
        run.table(trace, |access| culprits.binary_search(&access).is_ok(), |_| String::new());
    format!("{cycle}\n\n{} allows it like this:\n{table}", run.model)
}

impl Answer {
    fn verdicts(&self) -> impl Iterator<Item = (&'static str, Verdict)> {
        self.verdicts
            .iter()
            .map(|&(model, verdict)| (model.name(), verdict.unwrap_or(Verdict::Inconclusive)))
    }

    fn text(&self, file: &str) -> String {
        let verdicts: Vec<_> = self
            .verdicts()
            .map(|(model, verdict)| format!("{model} {}", verdict.answer()))
            .collect();
        let name = self.name.as_ref().map(|name| format!("{:.60}, ", printable(name)));
        let explanation = self.explanation.as_ref().map(|text| format!("\n\n{text}\n"));
        format!(
            "{}:{}: {} ({}{} {}){}",
            printable(file),
            self.line,
            verdicts.join(", "),
            name.unwrap_or_default(),
            grouped(self.accesses as u64),
            if self.accesses == 1 { "access" } else { "accesses" },
            explanation.unwrap_or_default()
        )
    }
}

#[derive(Serialize)]
struct Json<'a> {
    file: &'a str,
    verdicts: BTreeMap<&'static str, String>,
    /// Its place in the file, from 1.
    trace: usize,
    line: u64,
    name: Option<&'a str>,
    threads: usize,
    accesses: usize,
}

impl<'a> Json<'a> {
    fn new(file: &'a str, index: usize, answer: &'a Answer) -> Self {
        let &Answer { line, threads, accesses, .. } = answer;
        let verdicts = answer
            .verdicts()
            .map(|(model, verdict)| (model, verdict.answer().to_owned()))
            .collect();
        Self {
            file,
            verdicts,
            trace: index + 1,
            line,
            name: answer.name.as_deref(),
            threads,
            accesses,
        }
    }
}
