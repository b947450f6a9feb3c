//! Whatever happens to a command, its findings are printed and no file is lost.

#[path = "../common/mod.rs"]
mod common;
mod files;
mod interrupts;

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use common::Output;

/// A read of a value that nobody wrote.
const INVENTED: &str = r#"{"tsotrace": 1, "spec": "register"}
{"thread": 0, "op": "write", "args": [1], "inv": 0, "ret": 10}
{"thread": 1, "op": "read", "result": 7, "inv": 20, "ret": 30}
"#;
const ILLEGAL_TRACE: &str = "0: M[0] := 1\n0: M[0] == 0\ncheck\n";
const LITMUS: &str = "X86_64 One\n{ uint64_t x; }\n P0 ;\n movq $1,(x) ;\nexists (x=1)\n";

/// The folder that commands run in.
struct Folder(tempfile::TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        Self(folder)
    }

    /// Starts a shell command in which `tsotrace` stands for the command, and takes the shell's place.
    fn start(&self, script: &str) -> Child {
        let mut shell = Command::new("sh");
        shell.args([
            "-c",
            &script.replace("tsotrace", "exec \"$0\""),
            env!("CARGO_BIN_EXE_tsotrace"),
        ]);
        shell
            .current_dir(self.0.path())
            .env("SAMPLES", env!("CARGO_MANIFEST_DIR").to_owned() + "/tests");
        shell.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    fn run(&self, script: &str) -> Output {
        finish(self.start(script))
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    #[track_caller]
    fn assert_no_partial_file(&self) {
        fn has_draft(path: &Path) -> bool {
            let mut entries = fs::read_dir(path).into_iter().flatten();
            path.extension().is_some_and(|end| end == "partial")
                || entries.any(|entry| has_draft(&entry.unwrap().path()))
        }
        assert!(!has_draft(self.0.path()));
    }
}

fn finish(child: Child) -> Output {
    let output = child.wait_with_output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    let status = output.status.code().unwrap_or_else(|| panic!("killed by a signal: {stderr}"));
    Output { status, stdout, stderr }
}
