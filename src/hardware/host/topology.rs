//! How the CPUs are related: cores, sockets and core types.

use std::collections::BTreeMap;
use std::fmt;
use std::fs;
use std::path::Path;
use std::sync::OnceLock;

use super::parse_cpu_list;
use crate::base::{ColdSort, CpuId};

/// How close two different CPUs are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Relation {
    SmtSibling,
    SameSocket,
    OtherSocket,
    /// The kernel does not say.
    Unknown,
}

impl fmt::Display for Relation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::SmtSibling => "SMT sibling",
            Self::SameSocket => "same socket",
            Self::OtherSocket => "other socket",
            Self::Unknown => "unknown placement",
        })
    }
}

/// A physical core. Core numbers repeat across sockets, so only the pair identifies one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Core {
    socket: i64,
    number: i64,
}

/// On a hybrid Intel processor, Linux has a performance-monitoring device for each type of core,
/// and each lists its CPUs.
const CORE_TYPES: [&str; 3] = ["cpu_core", "cpu_atom", "cpu_lowpower"];

#[derive(Clone, Debug)]
pub(crate) struct Topology {
    /// The online CPUs, each with its core if the kernel tells.
    cores: BTreeMap<CpuId, Option<Core>>,
    /// Empty unless the processor is hybrid.
    core_types: BTreeMap<CpuId, &'static str>,
}

impl Topology {
    pub fn of_host() -> &'static Self {
        static HOST: OnceLock<Topology> = OnceLock::new();
        HOST.get_or_init(|| Self::read(Path::new("/sys/devices")))
    }

    /// Reads a folder laid out like `/sys/devices`.
    pub fn read(root: &Path) -> Self {
        let list = |name: &str| {
            let text = fs::read_to_string(root.join(name)).unwrap_or_default();
            parse_cpu_list(&text).unwrap_or_default().into_iter()
        };
        let core = |cpu: CpuId| {
            let number = |name: &str| {
                let path = root.join(format!("system/cpu/cpu{cpu}/topology/{name}"));
                fs::read_to_string(path).ok()?.trim().parse().ok()
            };
            Some(Core { socket: number("physical_package_id")?, number: number("core_id")? })
        };
        let of_type = |name| list(&format!("{name}/cpus")).map(move |cpu| (cpu, name));
        Self {
            cores: list("system/cpu/online").map(|cpu| (cpu, core(cpu))).collect(),
            core_types: CORE_TYPES.into_iter().flat_map(of_type).collect(),
        }
    }

    pub fn is_online(&self, cpu: CpuId) -> bool {
        self.cores.contains_key(&cpu)
    }

    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub fn relation(&self, a: CpuId, b: CpuId) -> Relation {
        match (self.core(a), self.core(b)) {
            (Some(a), Some(b)) if a == b => Relation::SmtSibling,
            (Some(a), Some(b)) if a.socket == b.socket => Relation::SameSocket,
            (Some(_), Some(_)) => Relation::OtherSocket,
            _ => Relation::Unknown,
        }
    }

    /// Whether one is a performance core and the other an efficiency core, or the like.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub fn differ_in_type(&self, a: CpuId, b: CpuId) -> bool {
        self.core_types.get(&a).zip(self.core_types.get(&b)).is_some_and(|(a, b)| a != b)
    }

    /// Orders `cpus` socket by socket, with one CPU of every core before any sibling.
    pub fn spread(&self, cpus: &[CpuId]) -> Vec<CpuId> {
        let mut taken = BTreeMap::new();
        let mut ranked = Vec::new();
        for &cpu in cpus {
            let core = self.core(cpu);
            let siblings =
                core.map_or(0, |core| *taken.entry(core).and_modify(|n| *n += 1).or_insert(0));
            ranked.push((siblings, core.map(|core| core.socket), cpu));
        }
        ranked.cold_sort();
        ranked.into_iter().map(|(_, _, cpu)| cpu).collect()
    }

    fn core(&self, cpu: CpuId) -> Option<Core> {
        self.cores.get(&cpu).copied().flatten()
    }
}

#[cfg(test)]
impl Topology {
    /// Reads a made-up `/sys/devices`. `cores` has a CPU, its socket and its core in each entry,
    /// and `lists` has the name and the text of each file that lists CPUs.
    pub fn made_up(cores: &[[u32; 3]], lists: &[(&str, &str)]) -> Self {
        let root = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &dyn fmt::Display| {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        };
        let online: Vec<_> = cores.iter().map(|&[cpu, ..]| CpuId(cpu)).collect();
        write("system/cpu/online", &super::cpu_list(&online));
        for [cpu, socket, core] in cores {
            write(&format!("system/cpu/cpu{cpu}/topology/physical_package_id"), socket);
            write(&format!("system/cpu/cpu{cpu}/topology/core_id"), core);
        }
        lists.iter().for_each(|(name, text)| write(name, text));
        Self::read(root.path())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_in_cpu_ids_and_repeated_core_ids_are_understood() {
        let cores = [[2, 0, 0], [3, 0, 0], [8, 1, 0], [9, 0, 1]];
        let topology = Topology::made_up(&cores, &[("system/cpu/online", "2,3,8,9,12")]);
        let relations = [3, 9, 8, 12].map(|other| topology.relation(CpuId(2), CpuId(other)));
        use Relation::*;
        assert_eq!(relations, [SmtSibling, SameSocket, OtherSocket, Unknown]);
        assert_eq!(topology.spread(&[2, 3, 8, 9].map(CpuId)), [2, 9, 8, 3].map(CpuId));
        assert!(!topology.is_online(CpuId(4)));
    }
}
