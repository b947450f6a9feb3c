//! One thread's registers.
//!
//! A register holds either data or part of an address, never both. So every address is known
//! before the test runs, and no run can stray outside the test's own locations.

use super::storage::Storage;
use crate::base::{Error, Result, bail};
use crate::model::litmus::instruction::{Register, Width};
use crate::model::litmus::syntax::{Dialect, Name, RegisterName, Subject, Value};
use crate::model::litmus::test::Integer;

/// The most names that a thread may mention, which keeps every look-up short.
const MAX_NAMES: usize = 64;

#[derive(Clone, Copy, Debug)]
enum RegisterUse<'a> {
    Unused,
    Data(Register),
    /// It starts with the address of this location.
    Pointer(&'a str),
    /// Its initial value is added to an address.
    Index,
}

#[derive(Debug)]
struct NamedRegister<'a> {
    name: RegisterName<'a>,
    role: RegisterUse<'a>,
    storage: Storage,
}

/// What a register adds to an address.
pub(super) enum Term<'a> {
    Symbol(&'a str),
    Number(i128),
}

#[derive(Debug)]
pub(super) struct Registers<'a> {
    dialect: Dialect,
    entries: Vec<NamedRegister<'a>>,
    /// How many [`Register`]s are given out, counting the accumulator.
    count: usize,
}

impl<'a> Registers<'a> {
    pub fn new(dialect: Dialect) -> Self {
        Self { dialect, entries: Vec::new(), count: 1 }
    }

    pub fn declare(
        &mut self,
        name: RegisterName<'a>,
        kind: Option<Integer>,
        value: Option<&Value<'a>>,
    ) -> Result<()> {
        let text = name.text(self.dialect);
        let entry = self.entry(name)?;
        match (value, entry.role) {
            (None, _) => entry.storage.declare(&text, kind, None),
            (Some(value), role)
                if matches!(role, RegisterUse::Pointer(_))
                    || matches!(value, Value::Name(_)) && entry.storage.has_value() =>
            {
                bail!("`{text}` is given two initial values")
            }
            (Some(&Value::Number(number)), _) => {
                // Like a write to `eax`, a value for part of a register clears the rest.
                let part = name.width().filter(|&part| part < Width::Quad && part.holds(number));
                let number = part.map_or(number, |part| number & i128::from(part.mask()));
                entry.storage.declare(&text, kind, Some(number))
            }
            (
                Some(Value::Name(Name {
                    subject: Subject::Location { name, index: None }, ..
                })),
                _,
            ) => {
                entry.role = RegisterUse::Pointer(name);
                Ok(())
            }
            _ => bail!("`{text}` must start as a number or as the address of a location"),
        }
    }

    /// The register, for use as data: by an instruction of some `width`, or by the condition.
    pub fn data(&mut self, name: RegisterName<'a>, width: Option<Width>) -> Result<Register> {
        let (dialect, next) = (self.dialect, self.count);
        let entry = self.entry(name)?;
        entry.storage.used = entry.storage.used.max(width);
        match entry.role {
            RegisterUse::Data(register) => Ok(register),
            RegisterUse::Pointer(_) | RegisterUse::Index => Err(both_roles(name, dialect)),
            RegisterUse::Unused if name.overlaps(RegisterName::ACCUMULATOR) => {
                entry.role = RegisterUse::Data(Register::ACCUMULATOR);
                Ok(Register::ACCUMULATOR)
            }
            RegisterUse::Unused if next == Register::LIMIT => {
                bail!("a thread may use at most {} registers beside rax", Register::LIMIT - 1)
            }
            RegisterUse::Unused => {
                entry.role = RegisterUse::Data(Register(next as u8));
                self.count += 1;
                Ok(Register(next as u8))
            }
        }
    }

    /// The register, for use in an address.
    pub fn term(&mut self, name: RegisterName<'a>) -> Result<Term<'a>> {
        let dialect = self.dialect;
        let entry = self.entry(name)?;
        match entry.role {
            RegisterUse::Pointer(symbol) => Ok(Term::Symbol(symbol)),
            RegisterUse::Data(_) => Err(both_roles(name, dialect)),
            RegisterUse::Unused | RegisterUse::Index => {
                entry.role = RegisterUse::Index;
                let width = name.width().unwrap_or(Width::Quad);
                Ok(Term::Number(width.signed(entry.storage.initial()).into()))
            }
        }
    }

    pub fn storage(&mut self, name: RegisterName<'a>) -> Result<Storage> {
        Ok(self.entry(name)?.storage)
    }

    /// The initial value of each [`Register`].
    pub fn initial(&self) -> Vec<u64> {
        let mut values = vec![0; self.count];
        for entry in &self.entries {
            if let RegisterUse::Data(register) = entry.role {
                values[register.index()] = entry.storage.initial();
            }
        }
        values
    }

    fn entry(&mut self, name: RegisterName<'a>) -> Result<&mut NamedRegister<'a>> {
        if let RegisterName::Unsupported(name) = name {
            bail!("the register `{name}` is not supported; use rax to r15, or their low parts");
        }
        let known = self.entries.iter().position(|entry| entry.name.overlaps(name));
        let index = known.unwrap_or(self.entries.len());
        if index == MAX_NAMES {
            bail!("a thread may name at most {MAX_NAMES} registers");
        } else if known.is_none() {
            self.entries.push(NamedRegister {
                name,
                role: RegisterUse::Unused,
                storage: Storage::default(),
            });
        }
        Ok(&mut self.entries[index])
    }
}

fn both_roles(name: RegisterName, dialect: Dialect) -> Error {
    Error::new(format_args!(
        "`{}` is used both in an address and as data; computed addresses are not supported, so \
         that a test can only touch its own locations",
        name.text(dialect)
    ))
}
