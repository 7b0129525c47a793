//! What every rank does: it follows the commands of rank 0.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use piola_base::{Error, Result};
use piola_compute::backend::{
    Backend, Buffer, Declaration, Excerpt, Layout, Port, Task, TaskStore, Transfer,
};
use piola_compute::{Options, Precision};
use piola_expr::Lease;
use rustc_hash::FxHashMap;

use crate::kept;
use crate::network::{COMMANDS, Failure, Line, Network, Site, Tag, decode, encode, garbled};
use crate::protocol::{Block, Command, Opened, Strip, Tables};

/// What the program does for a rank.
#[derive(Clone, Copy)]
pub struct Services {
    /// Opens the back end for a block, which will need this many bytes.
    pub open: fn(Arc<Layout>, &Options, usize, Site) -> Result<Box<dyn Backend>>,
    /// Does a task with values that the ranks keep.
    pub task: Task,
    /// Runs the program anew with some arguments, and gives its exit status and why it has failed, if it has.
    pub process: fn(Vec<OsString>) -> Option<(i32, String)>,
}

/// The elements for each other rank.
type Sides = Vec<(usize, Arc<[u32]>)>;

/// This rank's block of a body.
struct Share {
    backend: Box<dyn Backend>,
    layout: Arc<Layout>,
    precision: Precision,
    /// The originals and the ghosts of each halo.
    halos: Vec<[Sides; 2]>,
}

/// Follows commands until it is told to quit.
pub(crate) fn serve(network: &Arc<Network>, services: Services) {
    // The expressions of a body's kernels live as long as its lease.
    let (mut leases, mut shares) = (FxHashMap::<u64, Lease>::default(), FxHashMap::default());
    let mut stores = FxHashMap::<u64, Arc<TaskStore>>::default();
    loop {
        let Some((tag, command)) = next_command(network, &mut leases) else {
            // Nobody can be told, but the launcher ends all ranks when one fails.
            eprintln!("error: {}", garbled());
            std::process::exit(3);
        };
        match command {
            Command::Quit => break,
            Command::Close => {
                _ = catch_unwind(AssertUnwindSafe(|| shares.remove(&tag.job).is_some()));
                leases.remove(&tag.job);
                stores.remove(&tag.job);
            }
            Command::Process(arguments) => {
                let network = network.clone();
                std::thread::spawn(move || {
                    network.send(0, tag, encode(&(services.process)(arguments)))
                });
            }
            Command::Task(task, fetched) => {
                let (network, store) =
                    (network.clone(), stores.entry(tag.job).or_default().clone());
                std::thread::spawn(move || {
                    let fetch = |address: &[u8]| kept::fetch(address, fetched, &network);
                    let answer = guarded(|| (services.task)(&task, &fetch, &store));
                    network.send(
                        0,
                        tag,
                        encode(&answer.map_err(|it| Failure::new(network.rank, &it))),
                    );
                });
            }
            _ if network.has_failed(tag.job) => {}
            command => {
                let outcome = guarded(|| match command {
                    Command::Open(block, options, bytes) => {
                        let site = network.sites[network.rank];
                        let share = Share::open(*block, &options, |layout| {
                            (services.open)(layout, &options, bytes, site)
                        })?;
                        Ok(Some(encode(&shares.entry(tag.job).or_insert(share).opened())))
                    }
                    _ => {
                        shares.get_mut(&tag.job).ok_or_else(garbled)?.follow(command, tag, network)
                    }
                });
                match outcome {
                    Ok(answer) => answer.into_iter().for_each(|it| network.send(0, tag, it)),
                    Err(error) => network.fail(tag.job, &error),
                }
            }
        }
    }
}

fn next_command(network: &Network, leases: &mut FxHashMap<u64, Lease>) -> Option<(Tag, Command)> {
    let bytes = network.receive(0, COMMANDS).ok()?;
    let (tag, rest) = postcard::take_from_bytes::<Tag>(&bytes).ok()?;
    let _entered = leases.entry(tag.job).or_default().enter();
    Some((tag, decode(rest).ok()?))
}

/// Makes a panic an error, since rank 0 would otherwise wait for ever.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let crashed = |_| Err(Error::run("a thread has crashed", "report this as a bug"));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(crashed)
}

impl Share {
    fn open(
        block: Block,
        options: &Options,
        open: impl FnOnce(Arc<Layout>) -> Result<Box<dyn Backend>>,
    ) -> Result<Share> {
        let lattice = block.lattice.lattice().ok_or_else(garbled)?;
        let layout =
            Arc::new(Layout::of_rank(lattice, &block.is_owned, &block.links, block.link_ranges));
        Ok(Share {
            backend: open(layout.clone())?,
            layout,
            precision: options.precision,
            halos: Vec::new(),
        })
    }

    fn opened(&self) -> Opened {
        Opened {
            is_gpu: self.backend.name() == "gpu",
            description: self.backend.describe(),
            counts_from_origin: self.backend.counts_from_origin(),
        }
    }

    /// Gives the answer, if the command has one.
    fn follow(
        &mut self,
        command: Command,
        tag: Tag,
        network: &Arc<Network>,
    ) -> Result<Option<Vec<u8>>> {
        let (backend, done) = (&mut *self.backend, |()| Some(Vec::new()));
        let mut declare = |declaration| backend.declare(declaration).map(|()| None);
        match command {
            Command::Field(name, length, rows) => {
                declare(Declaration::Field { name, length, rows })
            }
            Command::Index(elements) => declare(Declaration::Index(elements)),
            Command::Law(rows) => declare(Declaration::Law(rows)),
            Command::Kernel(kernel) => declare(Declaration::Kernel(kernel)),
            Command::Gather(sums) => declare(Declaration::Gather(sums)),
            Command::Halo(halo) => {
                let shared = |sides: Vec<(usize, Vec<u32>)>| {
                    sides.into_iter().map(|it| (it.0, it.1.into())).collect()
                };
                self.halos.push([halo.originals, halo.ghosts].map(shared));
                Ok(None)
            }
            Command::Exchange(strips) => {
                let [send, receive] = [true, false]
                    .map(|is_outgoing| transfer(&self.halos, &strips, is_outgoing, tag, network));
                declare(send).and_then(|_| declare(receive))
            }
            Command::Tables => {
                let Layout { below, stride, entries, .. } = &*self.layout;
                Ok(Some(encode(&Tables {
                    below: below.clone(),
                    stride: *stride,
                    entries: *entries,
                })))
            }
            Command::Run(batch, parities) => {
                backend.parities().copy_from_slice(&parities);
                backend.run(&batch).map(done)
            }
            Command::Wait => backend.wait().map(done),
            Command::Totals(pass) => Ok(Some(encode(&backend.totals(pass)?))),
            Command::Pack(wanted) => {
                let excerpt = Excerpt::from(wanted);
                let mut bytes = vec![0; self.precision.bytes() * excerpt.count()];
                backend.pack(&excerpt, &mut bytes).map(|()| Some(bytes))
            }
            Command::Unpack(wanted, bytes) => backend.unpack(&wanted.into(), &bytes).map(done),
            Command::Keep(field, rows) => {
                let (reading, network, precision) =
                    (backend.read_later(Buffer::Field(field))?, network.clone(), self.precision);
                std::thread::spawn(move || {
                    _ = guarded(|| kept::hand_out(reading, rows, precision, tag, &network))
                        .map_err(|error| network.fail(tag.job, &error));
                });
                Ok(None)
            }
            Command::Release(buffer) => {
                backend.release(buffer);
                Ok(None)
            }
            Command::Bytes => Ok(Some(encode(&backend.bytes()))),
            Command::Costs => Ok(Some(encode(&backend.costs()))),
            Command::Sweep(numbers) => Ok(Some(encode(&backend.sweep_seconds(numbers)?))),
            Command::Open(..)
            | Command::Close
            | Command::Task(..)
            | Command::Process(_)
            | Command::Quit => Err(garbled()),
        }
    }
}

/// One half of an exchange, with one message for each other rank.
fn transfer(
    halos: &[[Sides; 2]],
    strips: &[Strip],
    is_outgoing: bool,
    tag: Tag,
    network: &Arc<Network>,
) -> Declaration {
    let mut parts = BTreeMap::<usize, Vec<Excerpt>>::new();
    for Strip { buffer, rows, halo, is_reversed } in strips {
        for (rank, elements) in &halos[*halo][usize::from(is_outgoing == *is_reversed)] {
            let excerpt =
                Excerpt { buffer: *buffer, rows: rows.clone(), elements: elements.clone() };
            parts.entry(*rank).or_default().push(excerpt);
        }
    }
    let port = |rank: usize| -> Box<dyn Port> { Box::new(Line(network.clone(), rank, tag)) };
    let messages = parts.into_iter().map(|(rank, parts)| (port(rank), parts)).collect();
    Declaration::Transfer(Transfer { is_outgoing, messages })
}
