//! What the command accepts.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use piola_core::{BackendChoice, Precision, Simulation};

/// Soft solids under large deformation, simulated with no mesh.
#[derive(Debug, Parser)]
#[command(
    name = "piola",
    version,
    after_help = "Exit status: 0 finished, 2 bad input, 3 the run failed, 130 interrupted."
)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print the results as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Print only warnings, errors and JSON
    #[arg(long, short, global = true)]
    pub quiet: bool,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Run a scene
    Run(Long),
    /// Set a scene up, describe it and draw its boundaries, with no step
    Check(Job),
    /// Run a scene for many values of its parameters, and gather one table
    Sweep(Sweep),
    /// Run a scenario pipeline, written in Rhai
    Script(Job),
    /// Run a scene on several lattices, and estimate the error of each quantity
    Converge(Study),
    /// Plot a scene's material in standard tests, and fit its constants to measurements
    Material(Lab),
    /// Write a bundled example to NAME.ron; with no name, list them
    New {
        /// The example
        name: Option<String>,
    },
    /// Describe a component of scenes; with no name, list them
    Explain {
        /// The component
        name: Option<String>,
        /// Describe them all
        #[arg(long, conflicts_with = "name")]
        all: bool,
    },
    /// List the graphics adapters
    Devices,
    /// Time each stage of a step beside this machine's memory limit
    Bench(Bench),
    /// Print the completions for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, Args)]
pub(super) struct Job {
    /// The scene file, or the script
    pub scene: PathBuf,
    /// The folder for results [default: out/<scene name>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Change a parameter of the scene to a number, a formula or text
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub set: Vec<(String, String)>,
    #[command(flatten)]
    pub machine: Machine,
}

#[derive(Debug, Args)]
pub(super) struct Long {
    #[command(flatten)]
    pub job: Job,
    /// Go on from the checkpoint in the folder, if there is one
    #[arg(long)]
    pub resume: bool,
    /// The wall time between checkpoints
    #[arg(long, value_name = "SECONDS", default_value_t = 600.0)]
    pub checkpoint_every: f64,
}

#[derive(Debug, Args)]
pub(super) struct Sweep {
    #[command(flatten)]
    pub job: Job,
    /// A list such as mu=1,2,5, or a range such as "load=0 kPa:40 kPa:5" with its count; several give every combination
    #[arg(long, value_name = "NAME=VALUES", value_parser = assignment)]
    pub vary: Vec<(String, String)>,
    /// A table with a column for each parameter and a row for each case
    #[arg(long, value_name = "CSV")]
    pub cases: Option<PathBuf>,
    /// The cases to run at a time [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub jobs: Option<u16>,
    /// Run only share I of N, counted from 1
    #[arg(long, value_name = "I/N", value_parser = share, default_value = "1/1")]
    pub shard: (usize, usize),
    /// The columns to plot, such as grip.fx [default: the three that vary most]
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    pub plot: Vec<String>,
}

#[derive(Debug, Args)]
pub(super) struct Study {
    #[command(flatten)]
    pub job: Job,
    /// The lattices: the scene's, a finer one and, as the third, a coarser one
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(2..=3))]
    pub levels: u8,
    /// The ratio of their spacings
    #[arg(long, default_value_t = 1.5)]
    pub ratio: f64,
}

#[derive(Debug, Args)]
#[command(
    after_help = "A file of measurements has the columns `stress` (force per undeformed area) and `stretch` or `strain`; for simple shear, `shear` or `strain`."
)]
pub(super) struct Lab {
    #[command(flatten)]
    pub job: Job,
    /// The body or region whose material to take [default: the first]
    #[arg(long, value_name = "NAME")]
    pub entity: Option<String>,
    /// The point at which to take constants that vary [default: one inside]
    #[arg(long, value_name = "X,Y,Z", value_delimiter = ',', allow_hyphen_values = true)]
    pub at: Vec<f64>,
    /// The largest stretch of the curves [default: 2, or as far as the measurements go]
    #[arg(long, value_name = "STRETCH")]
    pub to: Option<f64>,
    /// Measurements in uniaxial tension or compression
    #[arg(long, value_name = "CSV")]
    pub uniaxial: Option<PathBuf>,
    /// Measurements in equibiaxial tension
    #[arg(long, value_name = "CSV")]
    pub biaxial: Option<PathBuf>,
    /// Measurements in planar tension (pure shear)
    #[arg(long, value_name = "CSV")]
    pub planar: Option<PathBuf>,
    /// Measurements in simple shear
    #[arg(long, value_name = "CSV")]
    pub shear: Option<PathBuf>,
    /// The scene's parameters to fit to the measurements, starting from their values
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub fit: Vec<String>,
}

#[derive(Debug, Args)]
pub(super) struct Bench {
    /// A scene to time in place of a built-in body
    #[arg(conflicts_with_all = ["cells", "body"])]
    pub scene: Option<PathBuf>,
    /// The built-in body
    #[arg(long, value_enum, default_value_t = BenchBody::Cube)]
    pub body: BenchBody,
    /// The cells along each of its sides [default: 128 for the cube, else enough for 4 or 5 million nodes]
    #[arg(long, value_parser = clap::value_parser!(u16).range(8..))]
    pub cells: Option<u16>,
    /// Time a small cube with each inelastic model, in motion and at rest, beside the elastic one
    #[arg(long, conflicts_with_all = ["scene", "body"])]
    pub inelastic: bool,
    /// The steps to time
    #[arg(long, default_value_t = 96, value_parser = clap::value_parser!(u16).range(4..))]
    pub steps: u16,

    #[command(flatten)]
    pub machine: Machine,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum BenchBody {
    /// A solid cube
    Cube,
    /// Four cells of a gyroid along each side, which fills 30 %
    Gyroid,
    /// A made-up scan that is half pores, each some 12 voxels wide
    Scan,
    /// A fluid in a cube with a sliding lid
    Fluid,
}

#[derive(Clone, Debug, Args)]
pub(super) struct Machine {
    /// Where to compute
    #[arg(long, value_enum, default_value_t = BackendName::Auto)]
    backend: BackendName,
    /// The graphics adapter: its number in `piola devices`, or part of its name
    #[arg(long)]
    device: Option<String>,
    /// The numbers to compute with
    #[arg(long, value_enum, default_value_t = PrecisionName::F32)]
    precision: PrecisionName,
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum BackendName {
    Auto,
    Cpu,
    Gpu,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum PrecisionName {
    F32,
    F64,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.trim().to_string(), value.to_string()))
}

fn share(text: &str) -> Result<(usize, usize), &'static str> {
    let numbers = text
        .split_once('/')
        .and_then(|(number, count)| number.parse().ok().zip(count.parse().ok()));
    numbers
        .filter(|&(number, count)| (1..=count).contains(&number))
        .ok_or("write it as I/N, with I from 1 to N")
}

impl Machine {
    /// The flags that give another process the same back end and precision.
    pub fn flags(&self) -> Vec<String> {
        let named =
            [format!("--backend={:?}", self.backend), format!("--precision={:?}", self.precision)]
                .map(|flag| flag.to_lowercase());
        named
            .into_iter()
            .chain(self.device.iter().map(|device| format!("--device={device}")))
            .collect()
    }

    pub fn apply(&self, simulation: &mut Simulation) {
        if let Some(threads) = self.threads {
            // The global pool, so that set-up and output keep to the limit as well.
            _ = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
        }
        if self.threads == Some(1) {
            // This thread then runs its own loops, and wakes no other for each.
            std::mem::forget(
                rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build(),
            );
        }
        let options = simulation.options();
        options.device = self.device.clone();
        options.backend = match self.backend {
            BackendName::Auto => BackendChoice::Auto,
            BackendName::Cpu => BackendChoice::Cpu,
            BackendName::Gpu => BackendChoice::Gpu,
        };
        options.precision = match self.precision {
            PrecisionName::F32 => Precision::F32,
            PrecisionName::F64 => Precision::F64,
        };
    }
}
