//! The test's locations. Each element of an array is a location of its own.

use super::storage::Storage;
use crate::base::{Result, bail};
use crate::model::litmus::instruction::Width;
use crate::model::litmus::test::{Integer, Variable};
use crate::model::machine::Location;

/// The model keeps a set of locations in one word.
const MAX_LOCATIONS: usize = 64;

#[derive(Debug)]
struct NamedLocation<'a> {
    /// As first spelled. Later mentions may use any letter case.
    symbol: &'a str,
    element: Option<usize>,
    storage: Storage,
    /// The line and the spelling of the first access.
    first_access: Option<(u64, &'a str)>,
}

impl NamedLocation<'_> {
    fn name(&self) -> String {
        self.element.map_or(self.symbol.to_owned(), |index| format!("{}[{index}]", self.symbol))
    }
}

#[derive(Debug, Default)]
pub(super) struct Memory<'a>(Vec<NamedLocation<'a>>);

impl<'a> Memory<'a> {
    pub fn declare(
        &mut self,
        symbol: &'a str,
        length: Option<usize>,
        kind: Option<Integer>,
        values: &[i128],
    ) -> Result<()> {
        if length.is_some() && (length == Some(0) || kind.is_none() || self.first(symbol).is_some())
        {
            bail!("declare an array once, with its type and length, as in `int t[2] = {{1, 2}}`");
        }
        let count = length.unwrap_or(1);
        if !values.is_empty() && values.len() != count {
            bail!("`{symbol}` holds {count} values, and is given {}", values.len());
        }
        for element in 0..count {
            let location = match length {
                Some(_) => self.add(symbol, Some(element))?,
                None => self.named(symbol, None)?,
            };
            self.0[location.index()].storage.declare(symbol, kind, values.get(element).copied())?;
        }
        Ok(())
    }

    /// The location `symbol` or `symbol[element]`. Only arrays need declaring.
    pub fn named(&mut self, symbol: &'a str, element: Option<usize>) -> Result<Location> {
        let is_it =
            |e: &NamedLocation| e.element == element && e.symbol.eq_ignore_ascii_case(symbol);
        match (self.0.iter().position(is_it), element) {
            (Some(index), _) => Ok(Location(index as u32)),
            (None, Some(element)) => bail!("`{symbol}` has no element {element}"),
            (None, None) if self.first(symbol).is_some() => {
                bail!("`{symbol}` is an array; name one element, as in {symbol}[0]")
            }
            (None, None) => self.add(symbol, None),
        }
    }

    /// The location that an instruction on `line` finds `offset` bytes into `symbol`.
    pub fn at(&mut self, symbol: &'a str, offset: i128, line: u64) -> Result<Location> {
        let array = self.first(symbol).filter(|entry| entry.element.is_some());
        let element = match array.map(|entry| i128::from(entry.storage.kind().width.bits() / 8)) {
            None if offset == 0 => None,
            Some(size) if offset >= 0 && offset % size == 0 => {
                Some(usize::try_from(offset / size).unwrap_or(usize::MAX))
            }
            _ => bail!(
                "byte {offset} of `{symbol}` is not the start of a location, and mixed-size \
                 accesses are not modelled"
            ),
        };
        let location = self.named(symbol, element)?;
        self.0[location.index()].first_access.get_or_insert((line, symbol));
        Ok(location)
    }

    /// Notes an access. All those to one location must have one width.
    pub fn access(&mut self, location: Location, width: Width) -> Result<()> {
        let entry = &mut self.0[location.index()];
        let earlier = *entry.storage.used.get_or_insert(width);
        let element =
            entry.element.map(|_| entry.storage.kind().width).filter(|&size| size < width);
        match element.unwrap_or(earlier) {
            other if other == width => Ok(()),
            other => bail!(
                "`{}` is accessed as {} bits here and has {} bits elsewhere; overlapping accesses \
                 of different sizes are not modelled",
                entry.name(),
                width.bits(),
                other.bits()
            ),
        }
    }

    /// The width of an access that does not say, such as `MOV [x],$1`.
    pub fn natural_width(&self, location: Location) -> Width {
        let storage = self.storage(location);
        storage.used.unwrap_or(storage.kind().width)
    }

    /// The line and the spelling of the first access, if there is one.
    pub fn first_access(&self, location: Location) -> Option<(u64, &'a str)> {
        self.0[location.index()].first_access
    }

    pub fn storage(&self, location: Location) -> Storage {
        self.0[location.index()].storage
    }

    pub fn name(&self, location: Location) -> String {
        self.0[location.index()].name()
    }

    pub fn variables(&self) -> Vec<Variable> {
        let variable =
            |e: &NamedLocation| Variable { name: e.name(), initial: e.storage.initial() };
        self.0.iter().map(variable).collect()
    }

    fn first(&self, symbol: &str) -> Option<&NamedLocation<'a>> {
        self.0.iter().find(|entry| entry.symbol.eq_ignore_ascii_case(symbol))
    }

    fn add(&mut self, symbol: &'a str, element: Option<usize>) -> Result<Location> {
        if self.0.len() == MAX_LOCATIONS {
            bail!("the test has more than {MAX_LOCATIONS} locations, which is the limit");
        }
        self.0.push(NamedLocation {
            symbol,
            element,
            storage: Storage::default(),
            first_access: None,
        });
        Ok(Location(self.0.len() as u32 - 1))
    }
}
