//! `tsotrace completions` and `tsotrace man`, both made from the command line's own definition.

use std::io::{self, Write};

use clap::builder::PossibleValuesParser;
use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::{Cli, Status};
use crate::base::Result;
use crate::hardware::subjects;
use crate::model::spec;
use crate::output::terminal;

/// Print a completion script for a shell
///
/// For bash: tsotrace completions bash > ~/.local/share/bash-completion/completions/tsotrace
#[derive(Debug, clap::Args)]
pub(super) struct CompletionsArgs {
    shell: Shell,
}

pub(super) fn completions(args: &CompletionsArgs) -> Result<Status> {
    let mut script = Vec::new();
    clap_complete::generate(
        args.shell,
        &mut Cli::command().mut_subcommands(offer_names),
        "tsotrace",
        &mut script,
    );
    terminal::written(io::stdout().write_all(&script)).map(|()| Status::OK)
}

/// The parser takes any name, so as to give its own errors and let plugins add to them. A shell
/// should offer the built-in ones.
fn offer_names(command: Command) -> Command {
    command.mut_args(|arg| {
        let names: Vec<String> =
            match (arg.get_value_names().and_then(<[_]>::first), arg.get_long()) {
                (Some(name), _) if name == "SUBJECT" => {
                    subjects::all().into_iter().map(|subject| subject.name.into()).collect()
                }
                (_, Some("spec")) => spec::ALL.iter().map(|spec| spec.name.into()).collect(),
                _ => return arg,
            };
        arg.value_parser(PossibleValuesParser::new(names.into_iter().map(|name| &*name.leak())))
    })
}

/// One page for the command and all its subcommands.
pub(super) fn man() -> Result<Status> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let mut page = Vec::new();
    let man = Man::new(command.clone());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    writeln!(page, ".SH \"EXIT STATUS\"\n{}", super::status::MEANINGS)?;
    describe_subcommands(&command, &mut page)?;
    terminal::written(io::stdout().write_all(&page)).map(|()| Status::OK)
}

fn describe_subcommands(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    for subcommand in command.get_subcommands().filter(|subcommand| subcommand.get_name() != "help")
    {
        writeln!(page, ".SH \"{}\"", subcommand.get_bin_name().unwrap_or_default().to_uppercase())?;
        let (man, mut sections) = (Man::new(subcommand.clone()), Vec::new());
        man.render_synopsis_section(&mut sections)?;
        man.render_description_section(&mut sections)?;
        man.render_options_section(&mut sections)?;
        // Those sections' own headings would outrank the subcommand's.
        for line in String::from_utf8_lossy(&sections).lines() {
            writeln!(page, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
        }
        describe_subcommands(subcommand, page)?;
    }
    Ok(())
}
