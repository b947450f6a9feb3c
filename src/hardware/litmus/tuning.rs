//! The knobs that decide which outcomes the hardware shows, and their text form.

use super::arena::{MAX_INSTANCES, MAX_STRIDE};
use crate::base::{Error, Result, bail};
use crate::model::litmus::Test;

pub(super) const MAX_PACE: usize = 8192;
pub(super) const MAX_OFFSET: usize = 8192;
pub(super) const MAX_BALLAST: usize = 64;

/// Where a location's cache line is when the threads start. A load that hits, after a store that
/// has to fetch its line, is what lets the load overtake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LineState {
    /// Last written by this thread.
    Owned(usize),
    /// Since read by every thread.
    Shared,
    /// In no cache.
    Flushed,
}

/// One way to run a test. No tuning changes what the test may do, only what it tends to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Tuning {
    /// Instances that a thread runs back to back.
    pub(super) batch: usize,
    /// Clock ticks from the start of one batch to the next, or 0 for a barrier before each. The
    /// clock starts threads closer together, and leaves their buffers as they are.
    pub(super) pace: usize,
    /// Bytes from one instance of a location to the next.
    pub(super) stride: usize,
    /// For each location.
    pub(super) lines: Vec<LineState>,
    /// For each thread, the most cycles that it waits before a batch. Each wait is drawn anew.
    pub(super) offsets: Vec<usize>,
    /// For each thread, the stores to other threads' lines that it puts ahead of a batch. The
    /// test's own stores wait behind them in the buffer.
    pub(super) ballast: Vec<usize>,
}

impl Tuning {
    /// One instance at a time, each on lines of its own, with no provocation.
    pub(super) fn plain(test: &Test) -> Self {
        let none = vec![0; test.threads.len()];
        let lines = vec![LineState::Shared; test.locations.len()];
        Self { batch: 1, pace: 0, stride: 128, lines, offsets: none.clone(), ballast: none }
    }

    /// Such as `batch=64,pace=0,stride=8,lines=x:P1/y:shared,offsets=0/256,ballast=16/0`.
    pub fn text(&self, test: &Test) -> String {
        let list = |numbers: &[usize]| numbers.iter().map(usize::to_string).collect::<Vec<_>>();
        let lines = test.locations.iter().zip(&self.lines).map(|(variable, state)| match state {
            LineState::Owned(thread) => format!("{}:P{thread}", variable.name),
            LineState::Shared => format!("{}:shared", variable.name),
            LineState::Flushed => format!("{}:flushed", variable.name),
        });
        let [lines, offsets, ballast] =
            [lines.collect(), list(&self.offsets), list(&self.ballast)].map(|list| list.join("/"));
        let Self { batch, pace, stride, .. } = self;
        format!(
            "batch={batch},pace={pace},stride={stride},lines={lines},offsets={offsets},\
             ballast={ballast}"
        )
    }

    /// Reads what [`text`](Self::text) wrote. Whatever is left out is as in a plain tuning.
    pub fn parse(text: &str, test: &Test) -> Result<Self> {
        let mut tuning = Self::plain(test);
        for setting in text.split(',').map(str::trim) {
            let blame = |error| Error::new(format_args!("in the tuning's `{setting}`: {error}"));
            tuning.set(setting, test).map_err(blame)?;
        }
        Ok(tuning)
    }

    fn set(&mut self, setting: &str, test: &Test) -> Result<()> {
        let per_thread = |list: &str, most| {
            let numbers =
                list.split('/').map(|n| number(n, 0, most)).collect::<Result<Vec<_>>>()?;
            if numbers.len() != test.threads.len() {
                bail!("give a number for each of the {} threads", test.threads.len());
            }
            Ok(numbers)
        };
        match setting.split_once('=').unwrap_or_default() {
            ("batch", count) => self.batch = number(count, 1, MAX_INSTANCES)?,
            ("pace", ticks) => self.pace = number(ticks, 0, MAX_PACE)?,
            ("stride", bytes) => self.stride = number(bytes, 8, MAX_STRIDE)?,
            ("offsets", list) => self.offsets = per_thread(list, MAX_OFFSET)?,
            ("ballast", list) => self.ballast = per_thread(list, MAX_BALLAST)?,
            ("lines", list) => {
                for entry in list.split_terminator('/') {
                    let (location, state) = line(entry, test)?;
                    self.lines[location] = state;
                }
            }
            _ => bail!("the settings are batch=, pace=, stride=, lines=, offsets= and ballast="),
        }
        if !self.stride.is_multiple_of(8) {
            bail!("the stride must be a multiple of 8");
        }
        Ok(())
    }
}

fn number(text: &str, least: usize, most: usize) -> Result<usize> {
    let number = text.parse().ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| Error::new(format_args!("`{text}` is not from {least} to {most}")))
}

fn line(entry: &str, test: &Test) -> Result<(usize, LineState)> {
    let (name, state) = entry.split_once(':').unwrap_or((entry, ""));
    let Some(location) = test.locations.iter().position(|v| v.name.eq_ignore_ascii_case(name))
    else {
        bail!("the test has no location `{name}`");
    };
    let state = match (state, state.strip_prefix('P')) {
        ("shared", _) => LineState::Shared,
        ("flushed", _) => LineState::Flushed,
        (_, Some(thread)) => LineState::Owned(number(thread, 0, test.threads.len() - 1)?),
        _ => bail!("a line is `shared`, `flushed`, or held by a thread such as `P0`"),
    };
    Ok((location, state))
}
