//! Programs that others wrote reach `ok`, and print what they print natively.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::build::succeed;
use crate::{Built, assert_answer, hunt};

fn check(folder: &Path, executions: u32, program: &Path, arguments: &[&str]) {
    let elsewhere = tempfile::tempdir().unwrap();
    let output = elsewhere.path().join("output");
    let options = format!("--executions {executions} --output {}", output.display());
    assert_answer(&hunt(folder, &options, program, arguments), "ok");
    let native = succeed(Command::new(program).args(arguments).current_dir(folder));
    assert!(
        !native.is_empty() && fs::read(output).unwrap() == native,
        "{program:?} prints otherwise"
    );
}

#[test]
#[ignore = "needs xz, git and Python"]
fn xz_git_and_python() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for file in 0..8 {
        let lines = (0..1000).map(|line| format!("line {line} of {file}\n"));
        fs::write(folder.join(file.to_string()), String::from_iter(lines)).unwrap();
    }
    check(folder, 3, "xz".as_ref(), &["-T2", "-1", "--block-size=4096", "-c", "0"]);
    for arguments in [&["init", "-q"], &["add", "."]] {
        succeed(Command::new("git").args(arguments).current_dir(folder));
    }
    check(folder, 10, "git".as_ref(), &["grep", "--threads=2", "line 77"]);
    let script = "import threading as t; r = []; \
                  ts = [t.Thread(target=r.append, args=(i,)) for i in range(3)]; \
                  [x.start() for x in ts]; [x.join() for x in ts]; print(sorted(r))";
    check(folder, 3, "/usr/bin/python3".as_ref(), &["-c", script]);
}

#[test]
#[ignore = "needs libck-dev and liburcu-dev"]
fn concurrency_kit_and_liburcu() {
    for (name, flags) in [
        ("concurrency_kit.c", &["-lck"][..]),
        ("userspace_rcu.c", &["-DRCU_MEMBARRIER", "-lurcu"]),
        ("userspace_rcu.c", &["-DRCU_MB", "-lurcu-mb"]),
        ("userspace_rcu.c", &["-DRCU_SIGNAL", "-lurcu-signal"]),
    ] {
        let built = Built::new(&format!("libraries/{name}"), flags);
        check(built.folder.path(), 500, &built.path, &[]);
    }
}
