//! Results whose right summary is known.

use serde_json::{Value, json};

use crate::{Folder, sample};

/// A write that a later read misses, and then a fence.
pub const STALE_READ: &str = r#"{"tsotrace": 1, "spec": "register"}
{"thread": 0, "op": "write", "args": [1], "inv": 1000, "ret": 1100}
{"thread": 1, "op": "read", "result": 0, "inv": 1500, "ret": 1600}
{"thread": 0, "op": "fence", "inv": 1900, "ret": 2000}
"#;

pub fn host(name: &str) -> Value {
    json!({"name": name, "kernel": "6.1.0", "vendor": "GenuineIntel", "processor": "Made-up Xeon",
           "hypervisor": null, "invariant_tsc": true})
}

/// `object`, with `fields` overwritten.
pub fn with(mut object: Value, fields: Value) -> Value {
    object.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    object
}

/// A line of `run --json`.
pub fn run(on: &str, subject: &str, verdict: &str) -> Value {
    json!({"subject": subject, "verdict": verdict, "operations": 100_000, "rounds": 1000,
           "anomalies": 200, "violations": u8::from(verdict == "violation"), "seconds": 2.0,
           "reason": (verdict != "ok").then_some("the cause"), "seed": 7, "host": host(on),
           "cpus": [0, 1], "skew": 200, "staleness": {"histogram": [[63, 5], [1023, 20]]},
           "saved": []})
}

/// A line of `litmus --json`.
pub fn litmus(on: &str, name: &str, forbidden: u64) -> Value {
    let verdict = if forbidden > 0 { "violation" } else { "ok" };
    json!({"file": name, "name": name, "condition": "exists (0:rax=0)", "verdict": verdict,
           "note": (forbidden > 0).then_some("a forbidden state"), "model": {"name": "tso"},
           "hardware": {"iterations": 900 + forbidden, "weak": 900, "forbidden": forbidden,
                        "seconds": 1.0, "host": host(on), "cpus": [0, 1]},
           "outcomes": [{"state": "0:rax=0;", "class": "tso-only", "matches": true, "count": 900},
                        {"state": "0:rax=9;", "class": "forbidden", "matches": false, "count": forbidden}]})
}

/// The lines of `bench NAME --json`.
pub fn bench(name: &str, on: &str) -> Vec<Value> {
    let text =
        std::fs::read_to_string(sample(&format!("tests/bench/samples/{name}.jsonl"))).unwrap();
    let line = |text| {
        let mut line: Value = serde_json::from_str(text).unwrap();
        line["run"]["host"] = host(on);
        line
    };
    text.lines().map(line).collect()
}

/// `bench cores` on 16 CPUs, of which 5 and 9 are far apart.
pub fn cores(on: &str) -> Vec<Value> {
    let template = bench("cores", on).remove(0);
    let pair = |(from, to): (u32, u32)| {
        let ns = if (from, to) == (5, 9) { 190 } else { 58 + (from + to) % 5 };
        let times = json!({"from": from, "to": to, "low_ns": ns, "median_ns": ns, "high_ns": ns});
        with(template.clone(), times)
    };
    (0..16).flat_map(|from| (from + 1..16).map(move |to| (from, to))).map(pair).collect()
}

/// A soak's record of ten good seconds, with `counts` overwritten.
pub fn cell(subject: &str, cpus: [u32; 2], counts: Value) -> Value {
    let usual = json!({"stretches": 10, "operations": 1_000_000, "rounds": 10_000, "anomalies": 2000,
                       "violations": 0, "good": 10_000_000, "blind": 0, "void": 0});
    json!({"cell": {"workload": {"kind": "subject", "name": subject}, "place": place(cpus),
                    "counts": with(usual, counts)}})
}

pub fn blind() -> Value {
    json!({"operations": 0, "rounds": 0, "anomalies": 0, "good": 0, "blind": 10_000_000})
}

fn place(cpus: [u32; 2]) -> Value {
    let class = if cpus[0] / 8 == cpus[1] / 8 { "same-socket" } else { "cross-socket" };
    json!({"cpus": cpus, "class": class})
}

pub fn violation(subject: &str, cpus: [u32; 2]) -> Value {
    json!({"violation": {"workload": {"kind": "subject", "name": subject}, "place": place(cpus),
                         "signature": "violates tso", "count": 1, "seed": 3, "found_at": 0,
                         "explanation": "what the soak printed", "recording": "found.tsot"}})
}

/// Writes a soak of one leg into `folder/NAME`.
pub fn soak(folder: &Folder, name: &str, on: &str, shard: &str, records: &[Value]) {
    let settings = json!({"workloads": [], "time": 1, "seed": 0, "shard": shard, "cpus": null,
                          "trust_clock": false});
    let leg = json!({"leg": {"id": on, "number": 1, "tsotrace": "0.1.0", "host": host(on),
                             "ticks_per_ns": 2.5, "settings": settings, "started_at": 0,
                             "waves": 1, "elapsed": 1}});
    let start = [json!({"tsotrace_soak": 1}), leg];
    let mut lines = Vec::from_iter(start.iter().chain(records).map(Value::to_string));
    lines.push(json!({"crc32": crc32fast::hash(lines.concat().as_bytes())}).to_string());
    folder.write(&format!("{name}/001-leg.soak"), lines.join("\n"));
}

/// Soaks of 1,000 hosts and 50 subjects. `node0417` breaks a lock on CPUs 3 and 11 alone,
/// `node0058` was blind throughout, and `node0900` hardly buffers stores in `seqlock`.
pub fn fleet() -> Folder {
    let folder = Folder::new();
    let mut subjects = Vec::from(["seqlock", "spinlock", "ticket-lock", "dcl"].map(String::from));
    subjects.extend((subjects.len()..50).map(|number| format!("subject-{number:02}")));
    for number in 0..1000 {
        let name = format!("node{number:04}");
        let pairs = match number {
            417 => (0..16).flat_map(|a| (a + 1..16).map(move |b| [a, b])).collect(),
            _ => vec![[0, 1], [2, 9]],
        };
        let mut records = Vec::new();
        for (subject, &cpus) in
            subjects.iter().flat_map(|it| pairs.iter().map(move |cpus| (it, cpus)))
        {
            let counts = match (number, subject.as_str(), cpus) {
                (417, "spinlock", [3, 11]) => json!({"violations": 1}),
                (58, ..) => blind(),
                (900, "seqlock", _) => json!({"anomalies": 3}),
                _ => json!({"anomalies": 1500 + number, "staleness": {"255": 3, "511": 9}}),
            };
            records.push(cell(subject, cpus, counts));
        }
        if number == 417 {
            records.push(violation("spinlock", [3, 11]));
            let recording = sample("tests/replay/samples/spinlock-unlocked-rmw.tsot");
            folder.write("node0417/violations/found.tsot", std::fs::read(recording).unwrap());
        }
        soak(&folder, &name, &name, &format!("{}/1000", number + 1), &records);
    }
    folder.write_lines("cores.json", &cores("node0417"));
    folder
}
