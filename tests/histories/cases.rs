//! Small histories whose verdicts come from a separate brute-force implementation.

use serde_json::{Value, json};
use tsotrace::History;

fn assert_all_agree(cases: &str, count: usize) {
    assert_eq!(cases.lines().count(), count);
    for line in cases.lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let mut text =
            json!({"tsotrace": 1, "spec": case["spec"], "skew": case["skew"]}).to_string();
        case["ops"].as_array().unwrap().iter().for_each(|op| text += &format!("\n{op}"));
        let history = History::read(text.as_bytes(), None).unwrap();
        let expected = case["expect"].as_object().unwrap();
        assert_eq!(expected.len(), 5);
        for (condition, verdict) in expected {
            assert_eq!(
                history.check(condition.parse().unwrap()).to_string(),
                *verdict,
                "{condition}: {line}"
            );
        }
    }
}

#[test]
fn the_papers_examples_agree_under_all_five_conditions() {
    assert_all_agree(include_str!("../data/cases-papers.jsonl"), 16);
}

#[test]
fn the_generated_cases_agree_under_all_five_conditions() {
    assert_all_agree(include_str!("../data/cases-generated.jsonl"), 600);
}
