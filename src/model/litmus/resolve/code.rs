//! From statements to instructions that x86 really has.

use std::collections::BTreeMap;

use super::Scope;
use super::mnemonic::{self, Mnemonic};
use super::registers::Term;
use crate::base::{Error, Result, bail};
use crate::model::litmus::instruction::{
    Binary, Exchange, Instruction, Op, Operand, Place, Register, Width,
};
use crate::model::litmus::syntax::{Address, Argument, Cell, Dialect, RegisterName, Statement};
use crate::model::machine::Location;

const MAX_INSTRUCTIONS: usize = 256;

/// An operation whose width may have to wait until all other accesses are known.
struct UnsizedOp<'s, 'a> {
    statement: &'s Statement<'a>,
    op: Op,
    width: Option<Width>,
}

pub(super) fn resolve<'a>(
    threads: &[Vec<Cell<'a>>],
    dialect: Dialect,
    scope: &mut Scope<'a>,
) -> Result<Vec<Vec<Instruction>>> {
    let mut drafts = Vec::new();
    for (thread, cells) in threads.iter().enumerate() {
        let (statements, labels) = separate(cells)?;
        let end = statements.len();
        let mut resolver = Resolver { scope, dialect, thread, labels, end, line: 0 };
        let draft = |s| resolver.draft(s).map_err(|error| blame(s, dialect, &error));
        drafts.push(statements.into_iter().map(draft).collect::<Result<Vec<_>>>()?);
    }
    let mut finish = |d: &UnsizedOp| {
        d.finish(dialect, scope).map_err(|error| blame(d.statement, dialect, &error))
    };
    drafts.iter().map(|thread| thread.iter().map(&mut finish).collect()).collect()
}

fn blame(statement: &Statement, dialect: Dialect, error: &Error) -> Error {
    Error::new(format_args!("in `{}`: {error}", statement.text(dialect))).at_line(statement.line)
}

/// Where each label points, by its lower-case name.
type Labels = BTreeMap<String, usize>;

fn separate<'s, 'a>(cells: &'s [Cell<'a>]) -> Result<(Vec<&'s Statement<'a>>, Labels)> {
    let (mut statements, mut labels) = (Vec::new(), Labels::new());
    for cell in cells {
        match *cell {
            Cell::Statement(Statement { line, .. }) if statements.len() == MAX_INSTRUCTIONS => {
                let cause = format!("a thread may have at most {MAX_INSTRUCTIONS} instructions");
                return Err(Error::new(cause).at_line(line));
            }
            Cell::Statement(ref statement) => statements.push(statement),
            Cell::Label { name, line } => {
                if labels.insert(name.to_ascii_lowercase(), statements.len()).is_some() {
                    let cause = format!("this thread already has a label `{name}`");
                    return Err(Error::new(cause).at_line(line));
                }
            }
        }
    }
    Ok((statements, labels))
}

struct Resolver<'r, 'a> {
    scope: &'r mut Scope<'a>,
    dialect: Dialect,
    thread: usize,
    labels: Labels,
    /// The index past the thread's last instruction.
    end: usize,
    line: u64,
}

impl<'a> Resolver<'_, 'a> {
    fn draft<'s>(&mut self, statement: &'s Statement<'a>) -> Result<UnsizedOp<'s, 'a>> {
        self.line = statement.line;
        let (mnemonic, suffix) = mnemonic::look_up(&statement.mnemonic)?;
        let mut arguments = statement.arguments.clone();
        if self.dialect == Dialect::Att {
            arguments.reverse();
        }
        // Only one order of these operands exists, and herd7 takes them in Intel's.
        match (mnemonic, &mut arguments[..]) {
            (Mnemonic::Exchange(_), [a, b]) if in_memory(*b) => std::mem::swap(a, b),
            (Mnemonic::MoveIf(_), [a, b]) if in_memory(*a) => std::mem::swap(a, b),
            _ => {}
        }
        let width = match (mnemonic, &arguments[..]) {
            (Mnemonic::Nop | Mnemonic::Clflush, _) => None,
            (Mnemonic::Set(_), _) => Some(Width::Byte),
            (Mnemonic::Extend { .. }, [_, source]) => suffix.or(stated_width(*source)),
            // As in herd7, a suffix outranks the name of a register.
            _ if suffix.is_some() => suffix,
            _ => common_width(&arguments)?,
        };
        let op = self.op(mnemonic, &arguments, width)?;
        if let (Some(access), Some(width)) = (op.access(), width) {
            self.scope.memory.access(access.location, width)?;
        }
        Ok(UnsizedOp { statement, op, width })
    }

    /// `arguments` have the destination first.
    fn op(&mut self, name: Mnemonic, arguments: &[Argument<'a>], w: Option<Width>) -> Result<Op> {
        Ok(match (name, arguments) {
            (Mnemonic::Nop, [] | [_]) => Op::Nop,
            (_, &[a, b]) if in_memory(a) && in_memory(b) => {
                bail!("only one operand can be in memory")
            }
            (Mnemonic::Binary(op), &[target, Argument::Immediate(number)]) => {
                Op::Binary(op, self.place(target, w)?, Operand::Immediate(number as u64))
            }
            (Mnemonic::Binary(op), &[target, source]) => {
                Op::Binary(op, self.place(target, w)?, Operand::Place(self.place(source, w)?))
            }
            (Mnemonic::Unary(op), &[target]) => Op::Unary(op, self.place(target, w)?),
            (Mnemonic::Shift(op), &[target]) => Op::Shift(op, self.register(target, w)?, 1),
            (Mnemonic::Shift(op), &[target, Argument::Immediate(count)]) => {
                Op::Shift(op, self.register(target, w)?, count.try_into().unwrap_or(0))
            }
            (Mnemonic::Exchange(op), &[target, source]) => {
                if op == Exchange::Cmpxchg {
                    self.register(Argument::Register(RegisterName::ACCUMULATOR), w)?;
                }
                Op::Exchange(op, self.place(target, w)?, self.register(source, w)?)
            }
            (Mnemonic::Extend { signed, to }, &[target, source]) => {
                let to = to.or(stated_width(target)).unwrap_or(Width::Long);
                let target = self.register(target, Some(to))?;
                Op::Extend { signed, to, target, source: self.place(source, w)? }
            }
            (Mnemonic::Set(code), &[target]) => Op::Set(code, self.place(target, w)?),
            (Mnemonic::MoveIf(code), &[target, source]) => {
                Op::MoveIf(code, self.register(target, w)?, self.place(source, w)?)
            }
            (Mnemonic::Jump(code), &[Argument::Word(label)]) => {
                let Some(&target) = self.labels.get(&label.to_ascii_lowercase()) else {
                    bail!("P{} has no label `{label}`", self.thread);
                };
                Op::Jump(code, target)
            }
            (Mnemonic::Clflush, &[target]) => match self.place(target, None)? {
                Place::Memory(location) => Op::Clflush(location),
                Place::Register(_) => bail!("the operand must be in memory"),
            },
            (Mnemonic::Return, []) => Op::Jump(None, self.end),
            (Mnemonic::Fence(fence), []) => Op::Fence(fence),
            (Mnemonic::Pause, []) => Op::Pause,
            _ => bail!("these operands are not supported"),
        })
    }

    fn register(&mut self, argument: Argument<'a>, width: Option<Width>) -> Result<Register> {
        match self.place(argument, width)? {
            Place::Register(register) => Ok(register),
            Place::Memory(_) => bail!("a register is needed in place of the location"),
        }
    }

    fn place(&mut self, argument: Argument<'a>, width: Option<Width>) -> Result<Place> {
        match argument {
            Argument::Register(name) => {
                let width = width.unwrap_or(Width::Long);
                self.scope.threads[self.thread].data(name, Some(width)).map(Place::Register)
            }
            Argument::Memory(address) => self.location(address).map(Place::Memory),
            Argument::Word(symbol) if self.dialect == Dialect::Att => self
                .location(Address { symbol: Some(symbol), ..Address::default() })
                .map(Place::Memory),
            Argument::Word(word) => bail!("`{word}` is not a register; a location is [{word}]"),
            Argument::Immediate(_) => bail!(
                "a number cannot stand here; {}",
                match self.dialect {
                    Dialect::Intel => "an X86 test puts the destination first",
                    Dialect::Att => "an X86_64 test puts the destination last",
                }
            ),
        }
    }

    fn location(&mut self, address: Address<'a>) -> Result<Location> {
        let Address { mut symbol, base, index, mut offset, .. } = address;
        for (register, scale) in base.map(|base| (base, 1)).into_iter().chain(index) {
            match self.scope.threads[self.thread].term(register)? {
                Term::Number(number) => offset = offset.saturating_add(number * scale),
                Term::Symbol(name) if symbol.is_none() && scale == 1 => symbol = Some(name),
                Term::Symbol(_) => bail!("the address combines more than one location"),
            }
        }
        let Some(symbol) = symbol else {
            bail!("the address names no location; a register needs one to start with, as 0:rax=x");
        };
        let location = self.scope.memory.at(symbol, offset, self.line)?;
        if let Some((line, other)) = self.scope.memory.first_access(location)
            && other != symbol
        {
            let cause = format!("`{symbol}` is taken to be the `{other}` of line {line}");
            self.scope.warnings.push(Error::new(cause).at_line(self.line));
        }
        Ok(location)
    }
}

fn in_memory(argument: Argument) -> bool {
    matches!(argument, Argument::Memory(_) | Argument::Word(_))
}

fn stated_width(argument: Argument) -> Option<Width> {
    match argument {
        Argument::Register(name) => name.width(),
        Argument::Memory(address) => address.width,
        Argument::Immediate(_) | Argument::Word(_) => None,
    }
}

fn common_width(arguments: &[Argument]) -> Result<Option<Width>> {
    let mut widths = arguments.iter().copied().filter_map(stated_width);
    match (widths.next(), widths.next()) {
        (Some(a), Some(b)) if a != b => bail!("the operands differ in size"),
        (width, _) => Ok(width),
    }
}

impl UnsizedOp<'_, '_> {
    fn finish(&self, dialect: Dialect, scope: &mut Scope) -> Result<Instruction> {
        let Self { statement, op, width } = *self;
        let access = op.access();
        let natural = access.map(|access| scope.memory.natural_width(access.location));
        let width = width.or(natural).unwrap_or(Width::Long);
        if let Some(access) = access {
            scope.memory.access(access.location, width)?;
        }
        check(statement, op, width)?;
        let swaps = matches!(op, Op::Exchange(Exchange::Xchg, Place::Memory(_), _));
        let (line, text) = (statement.line, statement.text(dialect));
        Ok(Instruction { op, width, locked: statement.lock || swaps, line, text })
    }
}

/// Refuses what x86 cannot encode, and what it leaves undefined.
fn check(statement: &Statement, op: Op, width: Width) -> Result<()> {
    if statement.lock && !op.access().is_some_and(|access| access.reads && access.writes) {
        bail!("`lock` needs an instruction that reads and writes memory");
    }
    let immediate = statement.arguments.iter().find_map(|argument| match argument {
        Argument::Immediate(number) => Some(*number),
        _ => None,
    });
    let bits = width.bits();
    match (op, immediate) {
        (Op::Binary(..), Some(number)) if !width.holds(number) => {
            bail!("{number} does not fit in {bits} bits")
        }
        (Op::Binary(Binary::Mov, Place::Register(_), _), _) => Ok(()),
        (Op::Binary(..), Some(number)) if i32::try_from(width.signed(number as u64)).is_err() => {
            bail!("x86 has no 64-bit number here; move it into a register first")
        }
        (Op::Shift(.., count), _) if !(1..bits).contains(&count) => {
            bail!("the count must be from 1 to {}", bits - 1)
        }
        (Op::Exchange(Exchange::Cmpxchg, Place::Register(_), _), _) => {
            bail!("one operand must be in memory")
        }
        (Op::Extend { to, .. }, _) if to <= width => {
            bail!("the source has {bits} bits, and the destination must have more")
        }
        (Op::Extend { signed: false, .. }, _) if width == Width::Long => {
            bail!("x86 has no such instruction, since a 32-bit `mov` clears the upper half")
        }
        (Op::MoveIf(..), _) if width == Width::Byte => bail!("x86 has no 8-bit `cmov`"),
        _ => Ok(()),
    }
}
