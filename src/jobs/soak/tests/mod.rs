//! Made-up hosts and made-up results. The tests that need real cores are in `tests/soak`.

mod accounts;
mod folders;
mod placement;
mod schedule;

use super::{CpuSet, Distance, WorkloadId, WorkloadKind};
use crate::base::CpuId;
use crate::hardware::host::Topology;

fn workload(name: &str) -> WorkloadId {
    WorkloadId { kind: WorkloadKind::Subject, name: name.to_owned() }
}

fn place() -> CpuSet {
    CpuSet { cpus: vec![CpuId(0), CpuId(1)], class: Distance::SameSocket }
}

/// Numbered as Linux does: one CPU of every core, socket by socket, and then their siblings.
fn server(sockets: u32, cores: u32, threads: u32) -> (Topology, Vec<CpuId>) {
    let cpus = 0..sockets * cores * threads;
    let table: Vec<_> = cpus.clone().map(|cpu| [cpu, cpu / cores % sockets, cpu % cores]).collect();
    (Topology::made_up(&table, &[]), cpus.map(CpuId).collect())
}
