//! The one thread that calls MPI. It keeps messages moving while the others compute.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, Sender, bounded, unbounded};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, MatchedReceiveVec, Source};
use rustc_hash::FxHashMap;
use sysinfo::{CpuRefreshKind, RefreshKind, System};

use crate::network::{Carrier, Inbox, Network, Site, Tag};

/// After a message or a hurry, the thread looks for more without pause for this long.
const EAGER: Duration = Duration::from_micros(100);
/// Later it sleeps for a share of the time since, up to this, which leaves the core to the kernels.
const LONGEST_SLEEP: Duration = Duration::from_millis(1);

/// MPI counts in 31 bits, so longer messages go in parts of this many bytes. The last has the MPI tag 0.
const PART: usize = 1 << 22;

const TRAILER: usize = 3 * size_of::<u64>();

enum Request {
    /// The bytes end with their sender and tag, since MPI's own tag has only 15 bits.
    Send(usize, Vec<u8>),
    Hurry,
    Leave,
}

struct Post(Sender<Request>);

impl Carrier for Post {
    fn carry(&self, from: usize, to: usize, tag: Tag, mut bytes: Vec<u8>) {
        bytes.reserve_exact(TRAILER);
        bytes.extend([from as u64, tag.job, tag.channel].map(u64::to_le_bytes).as_flattened());
        _ = self.0.send(Request::Send(to, bytes));
    }

    fn hurry(&self) {
        _ = self.0.send(Request::Hurry);
    }
}

/// Keeps MPI running. When it is dropped, it waits for all ranks and finalizes.
pub(crate) struct Session(Sender<Request>, Option<JoinHandle<()>>);

impl Drop for Session {
    fn drop(&mut self) {
        // After a panic the others may never come, and the launcher ends them when this process ends.
        if !std::thread::panicking() {
            _ = self.0.send(Request::Leave);
            _ = self.1.take().map(JoinHandle::join);
        }
    }
}

/// Without this thread every rank would wait for ever.
struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            std::process::abort();
        }
    }
}

/// Initializes MPI, unless the program has done that itself.
pub(crate) fn start() -> Option<(Network, Session)> {
    let ((post, requests), (tell, told)) = (unbounded(), bounded(1));
    let inbox = Arc::new(Inbox::default());
    let own = inbox.clone();
    let thread = std::thread::spawn(move || {
        if let Some((universe, _)) = mpi::initialize_with_threading(mpi::Threading::Funneled) {
            let (world, _abort) = (universe.world(), AbortOnPanic);
            _ = tell.send((world.rank() as usize, sites(&world)));
            Mover {
                world,
                requests,
                inbox: &own,
                busy: Instant::now(),
                queued: Vec::new(),
                begun: FxHashMap::default(),
                leaves: false,
            }
            .run();
        }
    });
    let (rank, sites) = told.recv().ok()?;
    let carrier = Box::new(Post(post.clone()));
    Some((Network { rank, sites, inbox, carrier }, Session(post, Some(thread))))
}

fn sites(world: &SimpleCommunicator) -> Vec<Site> {
    let machine = world.split_shared(world.rank());
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()));
    let allowed = std::thread::available_parallelism().map_or(1, usize::from);
    let cores = allowed.min(system.cpus().len() / machine.size() as usize).max(1);
    let mut all = vec![0; 3 * world.size() as usize];
    world.all_gather_into(
        &[cores, machine.rank() as usize, machine.size() as usize][..],
        &mut all[..],
    );
    all.chunks(3)
        .enumerate()
        .map(|(rank, it)| Site { rank, cores: it[0], turn: it[1], neighbours: it[2] })
        .collect()
}

struct Mover<'a> {
    world: SimpleCommunicator,
    requests: Receiver<Request>,
    inbox: &'a Inbox,
    /// When there was last something to do.
    busy: Instant,
    queued: Vec<(usize, Vec<u8>)>,
    /// The parts so far of a long message from each rank.
    begun: FxHashMap<i32, Vec<u8>>,
    leaves: bool,
}

impl Mover<'_> {
    fn run(mut self) {
        while !self.leaves || !self.queued.is_empty() {
            // Every rank receives whatever comes, so these end however the kernels stand.
            let messages = std::mem::take(&mut self.queued);
            mpi::request::scope(|scope| {
                let mut pending = Vec::new();
                for (to, bytes) in &messages {
                    let (to, parts) =
                        (self.world.process_at_rank(*to as i32), bytes.len().div_ceil(PART));
                    for (part, k) in bytes.chunks(PART).zip(1..) {
                        pending.push(to.immediate_send_with_tag(scope, part, i32::from(k < parts)));
                    }
                }
                loop {
                    self.poll();
                    pending =
                        pending.into_iter().filter_map(|request| request.test().err()).collect();
                    if pending.is_empty() {
                        break;
                    }
                }
            });
        }
        let mut all_have_left = self.world.immediate_barrier();
        while let Err(pending) = all_have_left.test() {
            all_have_left = pending;
            self.poll();
        }
    }

    /// Delivers what has arrived, and waits a little for requests.
    fn poll(&mut self) {
        while let Some(message) = self.world.any_process().immediate_matched_probe() {
            let (mut bytes, status) = message.matched_receive_vec::<u8>();
            if let Some(mut begun) = self.begun.remove(&status.source_rank()) {
                begun.append(&mut bytes);
                bytes = begun;
            }
            self.busy = Instant::now();
            if status.tag() != 0 {
                self.begun.insert(status.source_rank(), bytes);
                continue;
            }
            let trailer = bytes.split_off(bytes.len().saturating_sub(TRAILER));
            if let &[from, job, channel] = trailer.as_chunks().0 {
                let [from, job, channel] = [from, job, channel].map(u64::from_le_bytes);
                self.inbox.deliver(from as usize, Tag { job, channel }, bytes);
            }
        }
        let idle = self.busy.elapsed();
        let first = match idle < EAGER {
            true => {
                std::thread::yield_now();
                None
            }
            false => self.requests.recv_timeout(LONGEST_SLEEP.min(idle / 8)).ok(),
        };
        for request in first.into_iter().chain(self.requests.try_iter()) {
            match request {
                Request::Send(to, bytes) => self.queued.push((to, bytes)),
                Request::Hurry => {}
                Request::Leave => self.leaves = true,
            }
            self.busy = Instant::now();
        }
    }
}
