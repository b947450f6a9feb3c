//! How the CPUs are related: cores and sockets.

use std::collections::BTreeMap;
use std::fmt;
use std::fs;
use std::path::Path;
use std::sync::OnceLock;

use super::parse_cpu_list;
use crate::units::CpuId;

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

/// The online CPUs, each with its core if the kernel tells.
#[derive(Clone, Debug)]
pub(crate) struct Topology(BTreeMap<CpuId, Option<Core>>);

impl Topology {
    pub fn of_host() -> &'static Self {
        static HOST: OnceLock<Topology> = OnceLock::new();
        HOST.get_or_init(|| Self::read(Path::new("/sys/devices/system/cpu")))
    }

    /// Reads a folder laid out like `/sys/devices/system/cpu`.
    pub fn read(root: &Path) -> Self {
        let online = fs::read_to_string(root.join("online")).unwrap_or_default();
        let core = |cpu: CpuId| {
            let number = |name: &str| {
                let path = root.join(format!("cpu{cpu}/topology/{name}"));
                fs::read_to_string(path).ok()?.trim().parse().ok()
            };
            Some(Core { socket: number("physical_package_id")?, number: number("core_id")? })
        };
        let cpus = parse_cpu_list(&online).unwrap_or_default();
        Self(cpus.into_iter().map(|cpu| (cpu, core(cpu))).collect())
    }

    pub fn is_online(&self, cpu: CpuId) -> bool {
        self.0.contains_key(&cpu)
    }

    pub fn relation(&self, a: CpuId, b: CpuId) -> Relation {
        match (self.core(a), self.core(b)) {
            (Some(a), Some(b)) if a == b => Relation::SmtSibling,
            (Some(a), Some(b)) if a.socket == b.socket => Relation::SameSocket,
            (Some(_), Some(_)) => Relation::OtherSocket,
            _ => Relation::Unknown,
        }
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
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, _, cpu)| cpu).collect()
    }

    fn core(&self, cpu: CpuId) -> Option<Core> {
        self.0.get(&cpu).copied().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_in_cpu_ids_and_repeated_core_ids_are_understood() {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join("online"), "2,3,8,9,12\n").unwrap();
        for (cpu, socket, core) in [(2, 0, 0), (3, 0, 0), (8, 1, 0), (9, 0, 1)] {
            let folder = root.path().join(format!("cpu{cpu}/topology"));
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join("physical_package_id"), format!("{socket}\n")).unwrap();
            fs::write(folder.join("core_id"), format!("{core}\n")).unwrap();
        }
        let topology = Topology::read(root.path());
        let relations = [3, 9, 8, 12].map(|other| topology.relation(CpuId(2), CpuId(other)));
        use Relation::*;
        assert_eq!(relations, [SmtSibling, SameSocket, OtherSocket, Unknown]);
        assert_eq!(topology.spread(&[2, 3, 8, 9].map(CpuId)), [2, 9, 8, 3].map(CpuId));
        assert!(!topology.is_online(CpuId(4)));
    }
}
