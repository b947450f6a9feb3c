//! What is built in, as a table or as JSON Lines.

use serde_json::{Value, json};

use super::text::table;
use crate::base::Result;
use crate::hardware::subjects;
use crate::jobs::litmus::{self, Builtin, Model};
use crate::model::spec;

pub(crate) fn subjects(json: bool) -> String {
    let rows = subjects::all().into_iter().map(|it| {
        let (spec, expected) = (it.spec.name, if it.broken { "violation" } else { "ok" });
        json!({"subject": it.name, "spec": spec, "expected": expected, "description": it.summary})
    });
    list(&["subject", "spec", "expected", "description"], rows.collect(), json)
}

pub(crate) fn specs(json: bool) -> String {
    let rows = spec::ALL.iter().map(|spec| {
        let methods = Vec::from_iter(spec.methods.iter().map(|method| method.name));
        json!({"spec": spec.name, "operations": methods, "description": spec.summary})
    });
    list(&["spec", "operations", "description"], rows.collect(), json)
}

fn list(fields: &[&str], rows: Vec<Value>, json: bool) -> String {
    fn cell(value: &Value) -> String {
        let words = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        Vec::from_iter(words.iter().filter_map(Value::as_str)).join(" ")
    }
    if json {
        return Vec::from_iter(rows.iter().map(Value::to_string)).join("\n");
    }
    table(fields, rows.iter().map(|row| fields.iter().map(|&field| cell(&row[field])).collect()))
}

pub(crate) fn litmus_tests() -> Result<String> {
    let row = |builtin: &Builtin| {
        let test = litmus::parse(builtin.text)?;
        let outcomes = litmus::outcomes(&test, &litmus::BUDGET.start())?;
        let observation = outcomes.witnesses(&test, Model::Tso).observation().to_string();
        let threads = test.threads.len().to_string();
        Ok(vec![test.name, threads, observation, test.description.unwrap_or_default()])
    };
    let rows = Builtin::ALL.iter().map(row).collect::<Result<Vec<_>>>()?;
    Ok(table(&["test", ">threads", "under TSO", "about"], rows))
}
