//! The `piola` command.

fn main() -> std::process::ExitCode {
    piola::main_with(|_| {})
}
