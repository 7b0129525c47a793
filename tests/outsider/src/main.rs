//! The whole `piola` command, with swelling added.

fn main() -> std::process::ExitCode {
    piola::main_with(|app| {
        app.add_plugins(swelling::plugin);
    })
}
