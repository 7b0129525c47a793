//! Choosing where passes run.

use std::sync::{Arc, OnceLock};

use bevy_app::App;
use piola_core::backend::{Backend, Layout, MachineShare, OpenBackend};
use piola_core::{BackendChoice, Error, Options, Precision, Result, available_bytes};
use piola_gpu::Adapter;
use piola_ranks::{Ranks, Site};

/// A smaller body is done on the processor before an adapter has compiled its shaders.
const WORTH_A_GPU: usize = 100_000;

/// The ranks, if this process is the first of several.
pub(crate) static RANKS: OnceLock<Ranks> = OnceLock::new();

pub(crate) fn plugin(app: &mut App) {
    app.insert_resource(OpenBackend(|layout, options, bytes| match RANKS.get() {
        Some(ranks) => ranks.open(layout, options, bytes),
        None => open(layout, options, bytes, 0),
    }));
    if let Some(sites) = RANKS.get().map(Ranks::sites) {
        app.insert_resource(MachineShare(sites[0].neighbours as f64 / sites.len() as f64));
    }
}

/// Opens the back end for one rank's block.
pub(crate) fn open_on_rank(
    layout: Arc<Layout>,
    options: &Options,
    bytes: usize,
    site: Site,
) -> Result<Box<dyn Backend>> {
    let mut options = options.clone();
    options.threads.get_or_insert(site.cores);
    if site.rank > 0 && options.backend == BackendChoice::Auto && options.device.is_none() {
        // Rank 0 has chosen an adapter, or this would be the CPU.
        let adapter =
            hardware(&options).map_err(|reason| Error::input(reason, "use --backend cpu"))?;
        return piola_gpu::open(&in_turn(adapter, site.turn), layout, &options, bytes);
    }
    let (backend, supply) = (open(layout, &options, bytes, site.turn)?, available_bytes());
    if backend.name() == "cpu" && (bytes * site.neighbours) as f64 > supply {
        let need = (bytes * site.neighbours) as f64 / 1e9;
        let message = format!(
            "the blocks of this machine need {need:.1} GB of memory, but only {:.1} GB can be used",
            supply / 1e9
        );
        return Err(Error::input(message, "run on more machines, or raise the spacing"));
    }
    Ok(backend)
}

/// The ranks of a machine take its best adapters in turn.
fn open(
    layout: Arc<Layout>,
    options: &Options,
    bytes: usize,
    turn: usize,
) -> Result<Box<dyn Backend>> {
    match (options.backend, options.device.as_deref()) {
        (BackendChoice::Cpu, Some(_)) => {
            Err(Error::input("--device names a graphics adapter", "leave out --backend cpu"))
        }
        (BackendChoice::Cpu, None) => piola_cpu::open(layout, options),
        (BackendChoice::Auto, None) => best_gpu(&layout, options, bytes).or_else(|reason| {
            tracing::info!("using the CPU, as {reason}");
            piola_cpu::open(layout, options)
        }),
        (_, None) if turn > 0 => {
            piola_gpu::open(&in_turn(piola_gpu::choose(None)?, turn), layout, options, bytes)
        }
        (_, wanted) => piola_gpu::open(&piola_gpu::choose(wanted)?, layout, options, bytes),
    }
}

/// One of the adapters that are like this one.
fn in_turn(first: Adapter, turn: usize) -> Adapter {
    let name = first.name();
    let alike = piola_gpu::adapters().into_iter().filter(|it| it.name() == name);
    alike.cycle().nth(turn).unwrap_or(first)
}

/// A hardware adapter that gains on this body, or why there is none.
fn best_gpu(
    layout: &Arc<Layout>,
    options: &Options,
    bytes: usize,
) -> Result<Box<dyn Backend>, String> {
    if layout.lattice.node_count() < WORTH_A_GPU {
        return Err("the body is too small to gain from a GPU".into());
    }
    piola_gpu::open(&hardware(options)?, layout.clone(), options, bytes)
        .map_err(|error| error.message())
}

fn hardware(options: &Options) -> Result<Adapter, String> {
    let suits = |adapter: &Adapter| {
        adapter.is_hardware() && (options.precision != Precision::F64 || adapter.has_f64())
    };
    let adapter = piola_gpu::adapters().into_iter().find(suits);
    adapter.ok_or(format!("no hardware adapter computes in {}", options.precision.name()))
}
