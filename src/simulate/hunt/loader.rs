//! Does the work of `execve`: maps the program and its `ld.so`, and builds the first stack.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use object::LittleEndian;
use object::elf;
use object::read::elf::{FileHeader, ProgramHeader};

use super::layout::{COMMON, FILES, MAIN_STACK, PAGE};
use super::memory::{Backing, Memory, Protection, Raw, Refusal, Region};
use super::program::{Elf, Program};
use crate::base::{Error, Result, bail};

/// A program that is ready to run.
pub(super) struct Loaded {
    /// The first instruction, which is in `ld.so` if there is one.
    pub start: u64,
    /// The program's own first instruction.
    pub entry: u64,
    pub stack: u64,
}

pub(super) fn load(memory: &mut Memory, program: &Program) -> Result<Loaded> {
    let path = Path::new(&program.path);
    let main = Elf::open(path)?;
    let bias = map(memory, &main, path).map_err(|error| error.in_file(path.display()))?;
    let entry = bias.wrapping_add(main.header.e_entry(LittleEndian));
    let (mut start, mut interpreter_bias) = (entry, 0);
    if let Some(interpreter) = &main.interpreter {
        let needs = |error| Error::new(format_args!("needs {error}")).in_file(path.display());
        let elf = Elf::open(interpreter).map_err(needs)?;
        interpreter_bias = map(memory, &elf, interpreter).map_err(needs)?;
        start = interpreter_bias.wrapping_add(elf.header.e_entry(LittleEndian));
    }

    let first = main.segments.iter().find(|it| it.p_type(LittleEndian) == elf::PT_LOAD);
    let origin =
        first.map_or(0, |it| it.p_vaddr(LittleEndian).wrapping_sub(it.p_offset(LittleEndian)));
    let headers = bias.wrapping_add(origin).wrapping_add(main.header.e_phoff(LittleEndian));
    // SAFETY: `getauxval` only reads this process's auxiliary vector.
    let own = |key| (key, unsafe { libc::getauxval(key) });
    // There is no AT_SYSINFO_EHDR, and so no vDSO: the clock is read by system calls.
    let facts = [
        (libc::AT_PHDR, headers),
        (libc::AT_PHENT, main.header.e_phentsize(LittleEndian).into()),
        (libc::AT_PHNUM, main.segments.len() as u64),
        (libc::AT_PAGESZ, PAGE),
        (libc::AT_BASE, interpreter_bias),
        (libc::AT_ENTRY, entry),
        (libc::AT_CLKTCK, 100),
        (libc::AT_SECURE, 0),
        (libc::AT_MINSIGSTKSZ, 2048),
        own(libc::AT_UID),
        own(libc::AT_EUID),
        own(libc::AT_GID),
        own(libc::AT_EGID),
    ];
    let runs_stack = main.segments.iter().any(|it| {
        it.p_type(LittleEndian) == elf::PT_GNU_STACK && it.p_flags(LittleEndian) & elf::PF_X != 0
    });
    let protection =
        Protection(Protection::DATA.0 | (libc::PROT_EXEC as u8 * u8::from(runs_stack)));
    let (bottom, top) = (MAIN_STACK.start, MAIN_STACK.end);
    memory.map(Region { start: bottom, end: top, protection, backing: Backing::Stack })?;
    Ok(Loaded { start, entry, stack: build_stack(memory, program, &facts)? })
}

impl From<Refusal> for Error {
    fn from(_: Refusal) -> Self {
        Self::new("does not fit in the memory that is allowed; raise --memory")
    }
}

/// Returns what has been added to the file's addresses.
fn map(memory: &mut Memory, elf: &Elf, path: &Path) -> Result<u64> {
    let loads = || elf.segments.iter().filter(|it| it.p_type(LittleEndian) == elf::PT_LOAD);
    let ends = loads().map(|it| it.p_vaddr(LittleEndian).saturating_add(it.p_memsz(LittleEndian)));
    let (Some(low), Some(high)) = (loads().map(|it| it.p_vaddr(LittleEndian)).min(), ends.max())
    else {
        bail!("is a damaged executable: it has nothing to load");
    };
    let (low, high) = (low & !(PAGE - 1), high.min(1 << 62).next_multiple_of(PAGE));
    let place = if elf.header.e_type(LittleEndian) == elf::ET_EXEC {
        Some(low).filter(|_| Raw::holds(&(low..high)))
    } else {
        [FILES, COMMON].iter().find_map(|area| memory.regions().gap(area, high.checked_sub(low)?))
    };
    let Some(bias) = place.map(|place| place.wrapping_sub(low)) else {
        bail!(
            "needs addresses from {low:#x} to {high:#x}, which hunt cannot give; link it with -pie"
        );
    };

    let file = memory.file_number(&path.canonicalize()?);
    for segment in loads().filter(|it| it.p_memsz(LittleEndian) > 0) {
        let (offset, stored) = segment.file_range(LittleEndian);
        let address = bias.wrapping_add(segment.p_vaddr(LittleEndian));
        if stored > segment.p_memsz(LittleEndian) || offset % PAGE != address % PAGE {
            bail!("is a damaged executable: a segment cannot be mapped");
        }
        let flags = segment.p_flags(LittleEndian);
        let allows = |flag, bit: i32| if flags & flag != 0 { bit as u8 } else { 0 };
        let protection = Protection(
            allows(elf::PF_R, libc::PROT_READ)
                | allows(elf::PF_W, libc::PROT_WRITE)
                | allows(elf::PF_X, libc::PROT_EXEC),
        );
        let start = address & !(PAGE - 1);
        let end = (address + segment.p_memsz(LittleEndian)).next_multiple_of(PAGE);
        let backing = Backing::File { file, origin: address.wrapping_sub(offset), shared: false };
        memory.map(Region { start, end, protection, backing })?;
        if stored == 0 {
            continue;
        }
        let from_file = start..(address + stored).next_multiple_of(PAGE);
        if !memory.share_file(&from_file, &elf.file, offset - (address - start)) {
            let bytes = &elf.bytes[offset as usize..][..stored as usize];
            memory.fill(address..address + stored)?.copy_from_slice(bytes);
        }
        if stored < segment.p_memsz(LittleEndian) {
            memory.fill(address + stored..from_file.end)?.fill(0);
        }
    }
    Ok(bias)
}

/// Returns the stack pointer.
fn build_stack(memory: &mut Memory, program: &Program, facts: &[(u64, u64)]) -> Result<u64> {
    let mut strings = Vec::new();
    let mut add = |parts: &[&[u8]]| {
        let offset = strings.len() as u64;
        strings.extend(parts.concat());
        strings.push(0);
        offset
    };
    let arguments: Vec<_> = program.arguments.iter().map(|it| add(&[it.as_bytes()])).collect();
    let variables = program.environment.iter();
    let variables: Vec<_> =
        variables.map(|(k, v)| add(&[k.as_bytes(), b"=", v.as_bytes()])).collect();
    let named = [
        (libc::AT_EXECFN, add(&[program.path.as_bytes()])),
        (libc::AT_PLATFORM, add(&[b"x86_64"])),
        (libc::AT_RANDOM, add(&[b"not very random."])),
    ];
    if strings.len() > 2 << 20 {
        bail!("the arguments and the environment are too long");
    }

    let base = MAIN_STACK.end - strings.len() as u64;
    let mut words = vec![arguments.len() as u64];
    for list in [arguments, variables] {
        words.extend(list.iter().map(|offset| base + offset).chain([0]));
    }
    let facts = facts.iter().copied().chain(named.map(|(key, offset)| (key, base + offset)));
    words.extend(facts.chain([(libc::AT_NULL, 0)]).flat_map(<[u64; 2]>::from));
    let words: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    let stack = (base - words.len() as u64) & !15;
    memory.fill(base..MAIN_STACK.end)?.copy_from_slice(&strings);
    memory.fill(stack..stack + words.len() as u64)?.copy_from_slice(&words);
    Ok(stack)
}
