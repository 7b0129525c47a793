//! The command line.

mod arguments;
mod bench;
mod converge;
mod devices;
mod examples;
mod fit;
mod material;
mod progress;
mod report;
mod run;

use std::process::ExitCode;

use bevy_app::App;
use clap::Parser;

use self::arguments::{Arguments, Command};
use crate::{DefaultPlugins, ErrorKind, Simulation};

/// Adds a program's own plugins to each simulation.
type Extend = fn(&mut App);

/// Runs the whole `piola` command. `extend` can add plugins to each simulation that it makes.
pub fn main_with(extend: fn(&mut App)) -> ExitCode {
    let Arguments { command } = Arguments::parse();
    progress::start_logging();
    let outcome = match command {
        Command::Run(job) => run::run(&job, extend),
        Command::Check(job) => run::check(&job, extend),
        Command::Converge(study) => converge::converge(&study, extend),
        Command::Material(lab) => material::material(&lab, extend),
        Command::New { name } => examples::new(name.as_deref()),
        Command::Devices => Ok(devices::list()),
        Command::Bench(bench) => bench::bench(&bench, extend),
    };
    outcome.unwrap_or_else(|error| {
        report::print_error(&error);
        ExitCode::from(if error.kind() == ErrorKind::Input { 2 } else { 3 })
    })
}

fn new_simulation(extend: Extend) -> Simulation {
    let mut simulation = Simulation::new(DefaultPlugins);
    extend(simulation.app());
    simulation
}
