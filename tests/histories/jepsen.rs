//! Conformance with the verdicts that Porcupine's and Knossos's authors give their own files.

use crate::common::{corpora, tsotrace};

#[test]
#[ignore = "needs TSOTRACE_CORPORA"]
fn every_public_jepsen_history_agrees_and_every_witness_fails_again() {
    let (folder, witnesses) = (corpora().join("jepsen"), tempfile::tempdir().unwrap());
    let expected = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    assert_eq!(expected.lines().skip(1).count(), 229);
    for row in expected.lines().skip(1) {
        let [path, spec, verdict] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let (path, save) = (folder.join(path), witnesses.path().to_str().unwrap());
        let args = [
            "check",
            "--json",
            "--condition",
            "lin",
            "--spec",
            spec,
            "--save",
            save,
            path.to_str().unwrap(),
        ];
        let result = &tsotrace(args).json()[0];
        assert_eq!(result["verdicts"]["lin"], verdict, "{row}");
        if verdict == "violation" {
            let again = &tsotrace([
                "check",
                "--json",
                "--condition",
                "lin",
                result["saved"][0].as_str().unwrap(),
            ])
            .json()[0];
            assert_eq!(again["verdicts"]["lin"], "violation", "{row}");
            assert!(again["operations"].as_u64().unwrap() <= 24, "{row}: {again}");
        }
    }
}
