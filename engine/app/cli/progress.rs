//! Logs and progress on standard error: a bar on a terminal, plain lines elsewhere.

use std::io::{IsTerminal, Write};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};
use tracing::Level;

use crate::Simulation;

const TICKS: u64 = 1000;

static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);

/// Standard error, with the bar out of the way.
struct AboveBar;

impl Write for AboveBar {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        BAR.suspend(|| std::io::stderr().write(bytes))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// `PIOLA_LOG` names the least important level that is shown.
pub(super) fn start_logging(quiet: bool) {
    let level = std::env::var("PIOLA_LOG")
        .ok()
        .and_then(|name| name.parse().ok())
        .unwrap_or(if quiet { Level::WARN } else { Level::INFO });
    let format =
        tracing_subscriber::fmt().without_time().with_target(false).log_internal_errors(false);
    _ = format.with_max_level(level).with_writer(|| AboveBar).try_init();
}

pub(super) struct Progress {
    started: Instant,
    shown: Instant,
    on_terminal: bool,
}

impl Progress {
    pub fn new() -> Progress {
        let on_terminal = std::io::stderr().is_terminal() && tracing::enabled!(Level::INFO);
        if let (true, Ok(style)) =
            (on_terminal, ProgressStyle::with_template("{bar:32} {percent:>3} %  {wide_msg}"))
        {
            BAR.set_length(TICKS);
            BAR.set_style(style);
            BAR.set_draw_target(ProgressDrawTarget::stderr());
        }
        Progress { started: Instant::now(), shown: Instant::now(), on_terminal }
    }

    pub fn show(&mut self, simulation: &Simulation) {
        if self.shown.elapsed() < Duration::from_millis(if self.on_terminal { 100 } else { 5000 }) {
            return;
        }
        self.shown = Instant::now();
        let (done, clock) = (simulation.report().progress(), simulation.clock());
        let mut message = format!("step {}, t = {:.4e}", clock.step(), clock.load_factor_or_time());
        if let Ok(left) =
            Duration::try_from_secs_f64(self.started.elapsed().as_secs_f64() * (1.0 - done) / done)
        {
            message += &format!(", about {} left", HumanDuration(left));
        }
        if self.on_terminal {
            BAR.set_position((done * TICKS as f64) as u64);
            BAR.set_message(message);
        } else {
            tracing::info!("{:.0} %, {message}", 100.0 * done);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        BAR.finish_and_clear();
    }
}
