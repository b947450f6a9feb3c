//! The same histories and specifications, for the `porcupine-rs` crate.

use std::collections::BTreeMap;

use porcupine_rs::{Model, Operation};
use serde_json::Value;

/// Turns JSON Lines into operations. A pending one returns at the end of time, with any result.
pub fn operations<M: FromJson>(json_lines: &str) -> Vec<Operation<M>> {
    let lines = json_lines.lines().skip(1).map(|line| serde_json::from_str::<Value>(line).unwrap());
    let operation = |line: Value| Operation {
        client_id: line["thread"].as_u64().map(|thread| thread as u32),
        call_time: line["inv"].as_i64().unwrap(),
        return_time: line["ret"].as_i64().unwrap_or(i64::MAX),
        op: M::op(&line),
        metadata: None,
    };
    lines.map(operation).collect()
}

pub trait FromJson: Model {
    fn op(line: &Value) -> Self::Op;
}

/// A register that starts at `START`, where -1 stands for null.
#[derive(Clone, Debug)]
pub struct Register<const START: i64>;

#[derive(Clone, Debug)]
pub enum RegisterOp {
    Read(Option<i64>),
    Write(i64),
    Cas(i64, i64, Option<bool>),
}

impl<const START: i64> Model for Register<START> {
    type State = i64;
    type Op = RegisterOp;
    type Metadata = ();

    fn init() -> i64 {
        START
    }

    fn step(&state: &i64, op: &RegisterOp) -> (bool, i64) {
        match *op {
            RegisterOp::Read(seen) => (seen.is_none_or(|seen| seen == state), state),
            RegisterOp::Write(value) => (true, value),
            RegisterOp::Cas(old, new, swapped) => (
                swapped.is_none_or(|swapped| swapped == (old == state)),
                if old == state { new } else { state },
            ),
        }
    }
}

impl<const START: i64> FromJson for Register<START> {
    fn op(line: &Value) -> RegisterOp {
        let word = |value: &Value| value.as_i64().unwrap_or(-1);
        match line["op"].as_str().unwrap() {
            "read" => RegisterOp::Read(line.get("result").map(word)),
            "write" => RegisterOp::Write(word(&line["args"][0])),
            _ => RegisterOp::Cas(
                word(&line["args"][0]),
                word(&line["args"][1]),
                line["result"].as_bool(),
            ),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Kv;

#[derive(Clone, Debug)]
pub enum KvOp {
    Get(Option<String>),
    Put(String),
    Append(String),
}

impl Model for Kv {
    type State = String;
    type Op = (String, KvOp);
    type Metadata = ();

    fn partition_operations(history: &[Operation<Self>]) -> Vec<Vec<Operation<Self>>> {
        let mut by_key = BTreeMap::<_, Vec<_>>::new();
        history.iter().for_each(|operation| {
            by_key.entry(&operation.op.0).or_default().push(operation.clone())
        });
        by_key.into_values().collect()
    }

    fn init() -> String {
        String::new()
    }

    fn step(state: &String, (_, op): &Self::Op) -> (bool, String) {
        match op {
            KvOp::Get(seen) => (seen.as_ref().is_none_or(|seen| seen == state), state.clone()),
            KvOp::Put(value) => (true, value.clone()),
            KvOp::Append(value) => (true, format!("{state}{value}")),
        }
    }
}

impl FromJson for Kv {
    fn op(line: &Value) -> Self::Op {
        let text = |value: &Value| value.as_str().map(String::from);
        let op = match line["op"].as_str().unwrap() {
            "get" => KvOp::Get(text(&line["result"])),
            "put" => KvOp::Put(text(&line["args"][1]).unwrap()),
            _ => KvOp::Append(text(&line["args"][1]).unwrap()),
        };
        (line["args"][0].to_string(), op)
    }
}
