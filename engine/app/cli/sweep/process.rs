//! The process of one case.

use std::ffi::OsString;
use std::io::Read;
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering;
use std::time::Duration;

use serde_json::Value;

use crate::cli::launch;
use crate::cli::run::interrupt_flag;

/// Runs the command with these arguments, and says why if it has failed.
pub(in crate::cli) fn run_case(arguments: Vec<OsString>) -> Option<String> {
    attempt(arguments).unwrap_or_else(|error| Some(error.to_string()))
}

fn attempt(arguments: Vec<OsString>) -> std::io::Result<Option<String>> {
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
    let has_failed = !status.success() && !interrupted.load(Ordering::Relaxed);
    Ok(has_failed.then(|| {
        answer["error"]
            .as_str()
            .map_or_else(|| format!("its process ended with {status}"), String::from)
    }))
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
