//! The choices that make one execution, in a form that depends on nothing that a search has learnt.
//!
//! Without decisions, the current thread runs on, and each of its stores reaches memory at once.

use serde::{Deserialize, Serialize};

use super::layout::MAX_THREADS;
use crate::base::ThreadId;

/// How far a thread has come since the snapshot.
///
/// From the top: the blocks that it has entered, 8 bits for the instruction within the block, and
/// 8 bits for the part of an access. A step that is taken twice, such as a system call that had to
/// wait, counts as a block more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position(pub u64);

impl Position {
    /// Instruction 0 is the entry to the block.
    pub(super) fn new(blocks: u64, instruction: u8) -> Self {
        Self(blocks << 16 | u64::from(instruction) << 8)
    }

    pub(super) fn blocks(self) -> u64 {
        self.0 >> 16
    }

    /// That of the instruction, without a part.
    pub(super) fn whole(self) -> Self {
        Self(self.0 & !0xff)
    }

    pub(super) fn part(self, part: u8) -> Self {
        Self(self.0 | u64::from(part))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// That thread runs next.
    Switch(ThreadId),
    /// This instruction's store waits in the buffer. Later ones queue behind it.
    Delay,
    /// This load lies in two lines. It reads the first now, and the second in a step of its own.
    Tear,
    /// That thread's store from that position reaches memory, after those that it cannot pass.
    Commit(ThreadId, Position),
    /// All of that thread's stores reach memory.
    Drain(ThreadId),
    /// The clock moves on to the next deadline, which falls due.
    Expire,
    /// The clock moves on by so many nanoseconds.
    Elapse(u64),
    /// From here on any fair schedule will do: the program is in a livelock.
    Release,
}

/// What was done when `thread` was running, and was about to take the step at `position`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Decision {
    pub thread: ThreadId,
    pub position: Position,
    pub action: Action,
}

/// As saved files spell it: the thread, the position, and the action, with numbers in hexadecimal.
impl From<Decision> for String {
    fn from(Decision { thread, position, action }: Decision) -> Self {
        let action = match action {
            Action::Switch(thread) => format!("switch {:x}", thread.0),
            Action::Delay => "delay".into(),
            Action::Tear => "tear".into(),
            Action::Commit(thread, store) => format!("commit {:x} {:x}", thread.0, store.0),
            Action::Drain(thread) => format!("drain {:x}", thread.0),
            Action::Expire => "expire".into(),
            Action::Elapse(nanoseconds) => format!("elapse {nanoseconds:x}"),
            Action::Release => "release".into(),
        };
        format!("{:x} {:x} {action}", thread.0, position.0)
    }
}

impl TryFrom<String> for Decision {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        parse(&text).ok_or_else(|| format!("`{text}` is not a decision"))
    }
}

fn parse(text: &str) -> Option<Decision> {
    let number = |word| u64::from_str_radix(word, 16).ok();
    let thread =
        |word| number(word).filter(|&it| it < MAX_THREADS as u64).map(|it| ThreadId(it as u32));
    let words: Vec<_> = text.split(' ').collect();
    let action = match *words.get(2..)? {
        ["switch", to] => Action::Switch(thread(to)?),
        ["delay"] => Action::Delay,
        ["tear"] => Action::Tear,
        ["commit", owner, store] => Action::Commit(thread(owner)?, Position(number(store)?)),
        ["drain", owner] => Action::Drain(thread(owner)?),
        ["expire"] => Action::Expire,
        ["elapse", nanoseconds] => Action::Elapse(number(nanoseconds)?),
        ["release"] => Action::Release,
        _ => return None,
    };
    Some(Decision { thread: thread(words[0])?, position: Position(number(words[1])?), action })
}
