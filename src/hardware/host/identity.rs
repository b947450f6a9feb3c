//! What the host says about itself.

use std::fs;
use std::sync::OnceLock;

use tsotrace_asm::cpuid;

use crate::base::CpuId;
use crate::model::history::recording::Origin;
use crate::model::host::{Host, TickRate};
use crate::model::spec::{Signature, Spec};

impl Origin {
    /// A recording about to be made on this host.
    pub fn here(subject: &str, spec: &Spec, seed: u64, cpus: &[CpuId]) -> Self {
        Self {
            tsotrace: env!("CARGO_PKG_VERSION").to_owned(),
            subject: subject.to_owned(),
            spec: spec.name.to_owned(),
            methods: spec.methods.iter().map(Signature::of).collect(),
            seed,
            cpus: cpus.to_vec(),
            host: Host::this().clone(),
            ticks_per_ns: TickRate::of_host(),
            variables: None,
        }
    }
}

impl Host {
    /// This host, examined once: in a guest each `cpuid` is a trip to the hypervisor.
    pub fn this() -> &'static Self {
        static HOST: OnceLock<Host> = OnceLock::new();
        HOST.get_or_init(Self::detect)
    }

    fn detect() -> Self {
        let kernel_says = |name: &str| {
            let text = fs::read_to_string(format!("/proc/sys/kernel/{name}"));
            text.map_or_else(|_| "unknown".to_owned(), |text| text.trim().to_owned())
        };
        let leaf = |leaf: u32| cpuid(leaf, 0).unwrap_or_default();
        let [_, b, c, d] = leaf(0);
        let is_guest = leaf(1)[2] & 1 << 31 != 0;
        Self {
            name: kernel_says("hostname"),
            kernel: kernel_says("osrelease"),
            vendor: ascii(&[b, d, c]),
            processor: ascii([0x8000_0002, 0x8000_0003, 0x8000_0004].map(leaf).as_flattened()),
            hypervisor: is_guest.then(|| match ascii(&leaf(0x4000_0000)[1..]).as_str() {
                "KVMKVMKVM" => "KVM".to_owned(),
                "" => "unknown hypervisor".to_owned(),
                signature => signature.to_owned(),
            }),
            invariant_tsc: leaf(0x8000_0007)[3] & 1 << 8 != 0,
        }
    }
}

fn ascii(registers: &[u32]) -> String {
    let bytes = registers.iter().flat_map(|register| register.to_le_bytes());
    let text: String = bytes.take_while(|&byte| byte != 0).map(char::from).collect();
    text.trim().to_owned()
}
