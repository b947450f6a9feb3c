//! The `tsotrace` command.

fn main() -> std::process::ExitCode {
    tsotrace::cli::main()
}
