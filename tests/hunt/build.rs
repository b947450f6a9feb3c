//! Builds the programs under `programs/`.

use std::path::{Path, PathBuf};
use std::process::Command;

pub fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/hunt/programs").join(name)
}

/// Runs a command that must succeed, and returns its standard output.
pub fn succeed(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// Compiles `source` into `folder`, optimised and with debug information unless `flags` say
/// otherwise. A first flag without a dash names the compiler.
pub fn compile(source: &Path, flags: &[&str], folder: &Path) -> PathBuf {
    let (usual, common): (_, &[&str]) = match source.extension().unwrap().to_str() {
        Some("rs") => ("rustc", &["-g", "--edition=2021"]),
        Some("cpp") => ("c++", &["-O2", "-g", "-pthread"]),
        _ => ("cc", &["-O2", "-g", "-pthread", "-w"]),
    };
    let (compiler, flags) = match flags {
        [first, rest @ ..] if !first.starts_with('-') => (*first, rest),
        _ => (usual, flags),
    };
    let program = folder.join(source.file_stem().unwrap());
    succeed(Command::new(compiler).args(common).arg(source).args(flags).arg("-o").arg(&program));
    program
}

/// Builds the tests of published crates, `buggy` or `fixed`, and returns the path of one.
pub fn crate_test(version: &str, name: &str) -> PathBuf {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("hunt-crates");
    let manifest = source("crates").join(version).join("Cargo.toml");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--release", "--locked", "--manifest-path"]).arg(manifest);
    succeed(cargo.arg("--target-dir").arg(&target));
    target.join(format!("release/{version}-{name}"))
}
