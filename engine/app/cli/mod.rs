//! The command line.

mod arguments;
mod bench;
mod bench_bodies;
mod bench_models;
mod converge;
mod devices;
mod examples;
mod explain;
mod fit;
mod material;
mod progress;
mod ranks;
mod report;
mod run;
mod script;
mod sweep;

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::OnceLock;

use bevy_app::App;
use clap::{CommandFactory, Parser};

use self::arguments::{Arguments, Command};
pub use self::explain::plain;
pub use self::report::describe;
use crate::{DefaultPlugins, ErrorKind, Simulation};

/// Adds a program's own plugins to each simulation.
type Extend = fn(&mut App);

/// Runs the whole `piola` command. `extend` can add plugins to each simulation that it makes.
pub fn main_with(extend: fn(&mut App)) -> ExitCode {
    execute(std::env::args_os().collect(), extend)
}

/// The program and the first arguments that start the command anew, if this process is not the command itself.
static LAUNCHER: OnceLock<(OsString, Vec<OsString>)> = OnceLock::new();

/// Runs the command inside another program, which `launcher` starts anew. The first of the arguments is the command's name.
pub fn main_within(launcher: (OsString, Vec<OsString>), arguments: Vec<OsString>) -> ExitCode {
    _ = LAUNCHER.set(launcher);
    execute(arguments, |_| {})
}

/// Another process of the command.
fn launch() -> std::io::Result<std::process::Command> {
    let Some((program, arguments)) = LAUNCHER.get() else {
        return std::env::current_exe().map(std::process::Command::new);
    };
    let mut command = std::process::Command::new(program);
    command.args(arguments);
    Ok(command)
}

fn execute(arguments: Vec<OsString>, extend: Extend) -> ExitCode {
    piola_cpu::limit_heaps();
    ranks::on_first(|| match Arguments::try_parse_from(&arguments) {
        Ok(parsed) => follow(parsed, &arguments, extend),
        Err(error) => {
            _ = error.print();
            ExitCode::from(error.exit_code() as u8)
        }
    })
}

fn follow(
    Arguments { command, json, quiet }: Arguments,
    arguments: &[OsString],
    extend: Extend,
) -> ExitCode {
    progress::start_logging(quiet);
    ranks::warn_without_mpi();
    report::choose_style(json, quiet);
    let outcome = match command {
        Command::Run(job) => run::run(&job, extend),
        Command::Sweep(sweep) => sweep::sweep(&sweep, extend),
        Command::Script(job) => script::script(&job, extend),
        Command::Completions { shell } => {
            let (mut text, name) = (
                Vec::new(),
                arguments.first().and_then(|path| {
                    Some(std::path::Path::new(&path).file_stem()?.to_str()?.to_string())
                }),
            );
            clap_complete::generate(
                shell,
                &mut Arguments::command(),
                name.unwrap_or("piola".into()),
                &mut text,
            );
            report::print(&String::from_utf8_lossy(&text));
            Ok(ExitCode::SUCCESS)
        }
        Command::Check(job) => run::check(&job, extend),
        Command::Converge(study) => converge::converge(&study, extend),
        Command::Material(lab) => material::material(&lab, extend),
        Command::New { name } => examples::new(name.as_deref()),
        Command::Explain { name, all } => explain::explain(name.as_deref(), all, extend),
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

/// A component of each body, in the order of the scene.
fn of_bodies<T: bevy_ecs::component::Component>(
    simulation: &Simulation,
) -> impl Iterator<Item = &T> + Clone {
    simulation.bodies().iter().filter_map(|&body| simulation.world().get(body))
}
