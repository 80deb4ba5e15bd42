//! The `pleach` command.

fn main() -> std::process::ExitCode {
    pleach::run_command_line()
}
