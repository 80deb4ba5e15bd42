//! `pleach completions` and `pleach man`

use std::path::{Path, PathBuf};

use clap::CommandFactory;

use super::Arguments;
use super::print::write_whole;
use crate::output::Output;
use crate::{Error, Result};

/// Print a script that completes commands and flags in a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach completions bash > ~/.local/share/bash-completion/completions/pleach"
)]
pub struct Completions {
    /// The shell that will run it
    shell: clap_complete::Shell,
}

/// Write a manual page for each command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach man ~/.local/share/man/man1")]
pub struct Man {
    /// Where to put the pages
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl Completions {
    pub fn run(self) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "pleach", &mut script);
        write_whole(None, String::from_utf8_lossy(&script))
    }
}

impl Man {
    pub fn run(self) -> Result<()> {
        std::fs::create_dir_all(&self.folder)
            .map_err(|cause| Error::file("create", &self.folder, cause))?;
        let mut command = Arguments::command().disable_help_subcommand(true);
        command.build();
        write_pages(&command, &self.folder)
    }
}

fn write_pages(command: &clap::Command, folder: &Path) -> Result<()> {
    let page = clap_mangen::Man::new(command.clone());
    let mut output = Output::open(Some(&folder.join(page.get_filename())))?;
    page.render(&mut output)?;
    output.finish(false)?;
    command.get_subcommands().try_for_each(|inner| write_pages(inner, folder))
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    /// The words of each `pleach` command in `text`, up to any comment, pipe or redirection.
    fn commands_in(text: &str) -> Vec<Vec<String>> {
        let text = text.replace("\\\n", " ").replace("$(cat id)", "id");
        let lines = text
            .lines()
            .flat_map(|line| line.split("&& "))
            .filter_map(|it| it.trim_start().strip_prefix("pleach "));
        let words = |line: &str| {
            let all = shlex::split(line).unwrap_or_else(|| panic!("a quote is open in: {line}"));
            all.into_iter()
                .take_while(|word| !word.starts_with(['|', '&', '>']) && word != "<")
                .collect()
        };
        lines.map(words).collect()
    }

    fn assert_accepted(commands: &[Vec<String>]) {
        let refusal = |words: &Vec<String>| {
            let error =
                Arguments::try_parse_from([&["pleach".to_owned()], &words[..]].concat()).err()?;
            Some(format!("{}: {error}", words.join(" ")))
        };
        assert_eq!(commands.iter().filter_map(refusal).collect::<Vec<_>>(), [""; 0]);
    }

    #[test]
    fn every_help_explains_each_argument_and_has_an_example_that_is_accepted() {
        let mut pending: Vec<_> = Arguments::command().get_subcommands().cloned().collect();
        while let Some(command) = pending.pop() {
            let examples =
                commands_in(&command.get_after_help().map(ToString::to_string).unwrap_or_default());
            assert!(!examples.is_empty(), "{} has no example", command.get_name());
            assert_accepted(&examples);
            let unexplained = command.get_arguments().find(|it| it.get_help().is_none());
            assert_eq!(unexplained.map(clap::Arg::get_id), None, "in {}", command.get_name());
            pending.extend(command.get_subcommands().cloned());
        }
    }

    #[test]
    fn every_command_in_the_documents_is_accepted() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let pages =
            std::fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
        let pages = pages
            .chain([root.join("README.md")])
            .filter(|it| it.extension().is_some_and(|it| it == "md"));
        let text: String = pages.map(|path| std::fs::read_to_string(path).unwrap()).collect();
        let blocks = text.split("```sh\n").skip(1).filter_map(|it| it.split("```").next());
        let commands: Vec<_> = blocks.flat_map(commands_in).collect();
        assert!(commands.len() > 30);
        assert_accepted(&commands);
    }
}
