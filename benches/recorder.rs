//! What recording costs beside its stamps, and how fast `run` and `check` go on real recordings.

mod measure;

use measure::{Measured, tsotrace};

fn main() {
    let doctor = tsotrace(&["doctor", "--json"], None);
    let recorder = doctor
        .lines()
        .into_iter()
        .find(|line| line["check"] == "recorder")
        .expect("the host is fit to record on");
    println!("recorder: {} (target: at most 1.25x)\n", recorder["detail"].as_str().unwrap());

    let folder = tempfile::tempdir().unwrap();
    let one_core = core_affinity::get_core_ids().unwrap()[0];
    println!("                 run, two cores     check, one core");
    println!("subject          M ops/s   MiB      M ops/s   MiB");
    for subject in ["seqlock", "seqlock-multi", "spinlock", "ticket-lock", "dcl", "hw-queue"] {
        let live =
            tsotrace(&["run", subject, "--json", "--save", folder.path().to_str().unwrap()], None);
        let saved = tsotrace(
            &["check", "--json", live.lines()[0]["saved"][0].as_str().unwrap()],
            Some(one_core),
        );
        assert_eq!(saved.lines()[0]["verdicts"]["tso"], "ok");
        let rate =
            |run: &Measured| run.lines()[0]["operations"].as_f64().unwrap() / run.seconds / 1e6;
        println!(
            "{subject:<16} {:>7.1} {:>5.0} {:>12.1} {:>5.0}",
            rate(&live),
            live.peak_mib,
            rate(&saved),
            saved.peak_mib
        );
    }
    println!("targets          >= 1.0  < 256      >= 5.0   flat");
}
