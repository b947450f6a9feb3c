//! Which fences repair the code, and which it could do without.
//!
//! Each question is answered by exploring the code again with fences added or removed. A fence only
//! takes executions away, so if fences everywhere do not help, nothing does.

use std::collections::BTreeSet;
use std::fmt;

use super::instruction::{Fencing, Instruction};
use super::problem::Problem;
use super::search::End;
use super::{Line, Place, Report};
use crate::base::{ColdSort, Error, Resources, Result, Shortage, Verdict};
use crate::model::machine::Model;
use crate::simulate::fences::smallest;

/// It holds for the bound, model and condition that were explored.
#[derive(Clone, Debug, Default)]
pub(crate) struct Advice {
    /// Every smallest set of places where fences repair the code. Code that passes has one, which
    /// is empty, and code that no fence repairs has none.
    pub repairs: Vec<Vec<Place>>,
    /// Fences that can all be removed together, once the first repair is made.
    pub unneeded: Vec<Line>,
    pub needed: Vec<Line>,
    /// False if the budget ran out, and there may be more to say.
    pub complete: bool,
}

enum Stop {
    OutOfBudget,
    Error(Error),
}

impl From<Shortage> for Stop {
    fn from(_: Shortage) -> Self {
        Self::OutOfBudget
    }
}

impl Problem<'_> {
    /// Adds advice to the report of this problem's exploration.
    pub(super) fn advise(&self, report: Report, budget: &dyn Resources) -> Result<Report> {
        // A search that could not have failed would call every fence needless.
        if report.outcome() == Verdict::Inconclusive {
            return Ok(report);
        }
        let (advice, places, fences) = Default::default();
        let mut adviser = Adviser { problem: self.clone(), budget, advice, places, fences };
        let complete = match adviser.run() {
            Ok(()) => true,
            Err(Stop::OutOfBudget) => false,
            Err(Stop::Error(error)) => return Err(error),
        };
        Ok(Report { advice: Some(Advice { complete, ..adviser.advice }), ..report })
    }
}

struct Adviser<'a> {
    problem: Problem<'a>,
    budget: &'a dyn Resources,
    advice: Advice,
    /// Where a fence could go, and where there is one, in the code that has been reached so far.
    places: BTreeSet<Place>,
    fences: BTreeSet<Line>,
}

impl Adviser<'_> {
    fn run(&mut self) -> Result<(), Stop> {
        if self.passes(&[], &[])? {
            self.advice.repairs.push(Vec::new());
        } else if self.passes_when_all_fenced()? {
            let places = Vec::from_iter(self.places.clone());
            let (budget, mut repairs) = (self.budget, Vec::new());
            let works = |added: &[Place]| self.passes(added, &[]);
            let searched = smallest(&places, usize::MAX, budget, works, &mut repairs);
            repairs.cold_sort();
            self.advice.repairs = repairs;
            searched?;
        }
        let Some(repair) = self.advice.repairs.first().cloned() else { return Ok(()) };
        // A promise to drain would make every fence that keeps it look needed.
        self.problem.fenced = &[];
        for fence in self.fences.clone() {
            let removed = [&self.advice.unneeded[..], &[fence]].concat();
            match self.passes(&repair, &removed)? {
                true => self.advice.unneeded.push(fence),
                false => self.advice.needed.push(fence),
            }
        }
        Ok(())
    }

    /// A search stops at its violation, so each attempt may reach more places than the last.
    fn passes_when_all_fenced(&mut self) -> Result<bool, Stop> {
        loop {
            let everywhere = Vec::from_iter(self.places.clone());
            let passes = self.passes(&everywhere, &[])?;
            if passes || self.places.len() == everywhere.len() {
                return Ok(passes);
            }
        }
    }

    fn passes(&mut self, added: &[Place], removed: &[Line]) -> Result<bool, Stop> {
        self.problem.fencing = Fencing { added: added.to_vec(), removed: removed.to_vec() };
        let searched = self.problem.deepen(self.budget).map_err(Stop::Error)?;
        for (instruction, line) in searched.instructions {
            match instruction {
                Instruction::Store { .. } => _ = self.places.insert(Place::AfterStore(line)),
                Instruction::Load(_) => _ = self.places.insert(Place::BeforeLoad(line)),
                // Only under PSO does it leave stores in the buffer.
                Instruction::Locked(..) if self.problem.settings.model == Model::Pso => {
                    self.places.insert(Place::BeforeLocked(line));
                }
                Instruction::Fence(_) if line != Line::NOWHERE => _ = self.fences.insert(line),
                Instruction::Locked(..) | Instruction::Fence(_) => {}
            }
        }
        match searched.end {
            End::Exhausted | End::Bounded => Ok(true),
            End::Violation(_) => Ok(false),
            End::Short(_) | End::Overflowed => Err(Stop::OutOfBudget),
        }
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<String> = Vec::new();
        match &self.repairs[..] {
            [] if self.complete => lines.push("No fence repairs this.".into()),
            [] => {}
            [none] if none.is_empty() => lines.push("No fence is missing.".into()),
            repairs => {
                lines.push(match repairs[0].len() {
                    1 => "One fence repairs this:".into(),
                    count => format!("{count} fences repair this:"),
                });
                for (index, repair) in repairs.iter().enumerate() {
                    let places: Vec<_> = repair.iter().map(Place::to_string).collect();
                    let lead = if index == 0 { "  " } else { "or" };
                    lines.push(format!("  {lead} {}", places.join(" and\n     ")));
                }
            }
        }
        lines.extend(self.needed.iter().map(|line| format!("The fence at {line} is needed.")));
        lines
            .extend(self.unneeded.iter().map(|line| format!("The fence at {line} is not needed.")));
        lines.extend((!self.complete).then(|| "The search for fences did not finish.".into()));
        f.write_str(&lines.join("\n"))
    }
}
