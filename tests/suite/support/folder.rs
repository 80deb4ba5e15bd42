//! A scratch folder of input files, and commands that run in it.

use std::path::Path;

use assert_cmd::Command;
use tempfile::TempDir;

pub struct Folder(TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    /// `pleach` with `arguments`, out of reach of the machine's catalogs.
    pub fn pleach(&self, arguments: &[&str]) -> Command {
        self.here(super::pleach(), arguments)
    }

    fn here(&self, mut command: Command, arguments: &[&str]) -> Command {
        command.current_dir(self.path()).env("XML_CATALOG_FILES", "").args(arguments);
        command
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub fn output(&self, arguments: &[&str]) -> String {
        String::from_utf8(self.pleach(arguments).assert().success().get_output().stdout.clone())
            .unwrap()
    }

    /// Runs a command that must fail with status 1, and say each of `phrases`.
    #[track_caller]
    pub fn refuses(&self, arguments: &[&str], phrases: &[&str]) {
        let outcome = self.here(super::capped_pleach(), arguments).assert().code(1).stdout("");
        let message = String::from_utf8_lossy(&outcome.get_output().stderr);
        for phrase in phrases {
            assert!(message.contains(phrase), "no `{phrase}` in:\n{message}");
        }
    }

    pub fn xmllint(&self, arguments: &[&str]) -> std::process::Output {
        let mut command = Command::new("xmllint");
        command.current_dir(self.path()).arg("--nonet").args(arguments).output().unwrap()
    }
}
