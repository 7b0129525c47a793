//! The process of one case.

use std::ffi::OsString;
use std::io::Read;
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering;
use std::time::Duration;

use serde_json::Value;

use crate::cli::launch;
use crate::cli::run::{INTERRUPTED, interrupt_flag};

/// Runs the command with these arguments, and gives its exit status and the reason if it has not finished.
pub(in crate::cli) fn run_case(arguments: Vec<OsString>) -> Option<(i32, String)> {
    attempt(arguments).unwrap_or_else(|error| Some((3, error.to_string())))
}

fn attempt(arguments: Vec<OsString>) -> std::io::Result<Option<(i32, String)>> {
    let (mut command, interrupted) = (launch()?, interrupt_flag());
    piola_ranks::LAUNCHER_VARIABLES.iter().for_each(|name| _ = command.env_remove(name));
    let mut child = command.args(arguments).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
    let (mut pipe, mut text) = (child.stdout.take(), String::new());
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| pipe.as_mut().map(|pipe| pipe.read_to_string(&mut text)));
        while !reader.is_finished() && !interrupted.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(5));
        }
        if !reader.is_finished() {
            ask_to_stop(child.id());
        }
    });
    let (status, answer) =
        (child.wait()?, serde_json::from_str::<Value>(&text).unwrap_or_default());
    let code = if interrupted.load(Ordering::Relaxed) {
        INTERRUPTED.into()
    } else {
        status.code().unwrap_or(3)
    };
    let reason = answer["error"]
        .as_str()
        .map_or_else(|| format!("its process ended with {status}"), String::from);
    Ok((!status.success()).then_some((code, reason)))
}

/// Passes a signal on to a case, so that it writes a checkpoint. Elsewhere the console does that.
fn ask_to_stop(process: u32) {
    if cfg!(unix) {
        _ = Command::new("sh")
            .args(["-c", &format!("kill -TERM {process}")])
            .stderr(Stdio::null())
            .status();
    }
}
