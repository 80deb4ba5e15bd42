//! A grammar, its DTD and a database of their own, as a user has them.

use std::path::{Path, PathBuf};
use std::process::Output;

use assert_cmd::Command;
use tempfile::TempDir;

use super::{TestDb, capped_pleach, pleach};

/// A folder with `view.dtd` and `view.atg`, in which commands run.
pub struct Project {
    pub db: TestDb,
    folder: TempDir,
}

impl Project {
    /// `grammar` is the file without its `dtd` line, and starts on line 1.
    #[track_caller]
    pub fn new(sql: &str, dtd: &str, grammar: &str) -> Self {
        let project = Self { db: TestDb::new(), folder: tempfile::tempdir().unwrap() };
        project.db.execute(sql);
        project.set(dtd, grammar);
        project
    }

    /// Replaces the DTD and the grammar, and keeps the database.
    pub fn set(&self, dtd: &str, grammar: &str) -> &Self {
        self.write("view.dtd", dtd);
        self.write("view.atg", format!("{grammar}\ndtd 'view.dtd';\n"));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `pleach NAME view.atg --db URL`, ready for more arguments.
    pub fn command(&self, name: &str) -> Command {
        self.here(pleach(), name)
    }

    fn here(&self, mut command: Command, name: &str) -> Command {
        command.current_dir(self.folder.path()).args([name, "view.atg", "--db", self.db.url()]);
        command
    }

    /// The whole document, which xmllint has found valid.
    #[track_caller]
    pub fn publish(&self) -> String {
        self.publish_with(&[])
    }

    #[track_caller]
    pub fn publish_with(&self, arguments: &[&str]) -> String {
        let xml = stdout_of(self.command("publish").args(arguments));
        self.assert_valid(&xml);
        xml
    }

    /// What a publish that must fail with status 1 prints on standard error.
    #[track_caller]
    pub fn publish_error(&self, arguments: &[&str]) -> String {
        error_of(self.here(capped_pleach(), "publish").args(arguments))
    }

    #[track_caller]
    pub fn assert_valid(&self, xml: &str) {
        self.write("checked.xml", xml);
        if let Err(complaint) = xmllint(&["--valid", "--noout"], &self.path("checked.xml")) {
            panic!("xmllint refuses the document: {complaint}\n{xml:.2000}");
        }
    }
}

/// A document from its root element on, without the last newline.
pub fn root_of(xml: &str) -> &str {
    xml.splitn(3, '\n').nth(2).unwrap().trim_end_matches('\n')
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn stdout_of(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{status}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// The standard error of a command that must fail with status 1.
#[track_caller]
pub fn error_of(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let (stdout, stderr) = (String::from_utf8_lossy(&stdout), String::from_utf8(stderr).unwrap());
    assert_eq!(status.code(), Some(1), "{stderr}\n{stdout:.2000}");
    stderr
}

/// What xmllint prints for `file`, or its complaint.
pub fn xmllint(arguments: &[&str], file: &Path) -> Result<String, String> {
    let mut command = std::process::Command::new("xmllint");
    let output = command.args(["--nonet", "--huge"]).args(arguments).arg(file).output().unwrap();
    match output.status.success() {
        true => Ok(String::from_utf8(output.stdout).unwrap()),
        false => Err(String::from_utf8_lossy(&output.stderr).into_owned()),
    }
}

#[track_caller]
pub fn assert_contains(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "expected {part:?} in:\n{text:.3000}");
    }
}
