//! Starting the ranks, and what rank 0 can ask of them.

use std::ffi::OsString;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;

use piola_base::Result;
use piola_compute::Options;
use piola_compute::backend::{Backend, Layout};

use crate::backend::Distributed;
use crate::client::Client;
use crate::network::{Carrier, Inbox, Network, Site, Tag};
use crate::protocol::Command;
use crate::worker::{Services, serve};

/// The variables by which the launchers of Open MPI, MPICH and Slurm tell a process that it is a rank. One that a rank
/// starts must not inherit them.
pub const LAUNCHER_VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"];

/// What this process is among those that were started together.
pub enum Role {
    /// The only one, or one of a program that was built without MPI.
    Alone,
    /// Rank 0, which runs the program.
    First(Ranks),
    /// Another rank. It has done all that it was told, and should end.
    Finished,
}

/// Joins the other ranks, if a launcher has started several. On all but rank 0 it returns only when the program is over.
/// `prepare` is called first on those.
pub fn join(services: Services, prepare: impl FnOnce()) -> Role {
    let is_launched = LAUNCHER_VARIABLES.iter().any(|name| std::env::var_os(name).is_some());
    let Some((network, session)) = is_launched.then(start).flatten() else { return Role::Alone };
    match (Arc::new(network), session) {
        (network, _) if network.sites.len() == 1 => Role::Alone,
        (network, session) if network.rank == 0 => {
            Role::First(Ranks::new(vec![network], services, session))
        }
        (network, _session) => {
            prepare();
            serve(&network, services);
            Role::Finished
        }
    }
}

/// What must be dropped last.
type Session = Box<dyn Send>;

fn start() -> Option<(Network, Session)> {
    #[cfg(feature = "mpi")]
    return crate::mpi_thread::start()
        .map(|(network, session)| (network, Box::new(session) as Session));
    #[cfg(not(feature = "mpi"))]
    None
}

/// All ranks, as rank 0 sees them.
pub struct Ranks {
    network: Arc<Network>,
    running: Mutex<Option<(Vec<JoinHandle<()>>, Session)>>,
}

/// Carries messages between the threads of one process.
struct Within(Vec<Arc<Inbox>>);

impl Carrier for Within {
    fn carry(&self, from: usize, to: usize, tag: Tag, bytes: Vec<u8>) {
        self.0[to].deliver(from, tag, bytes);
    }
}

impl Ranks {
    /// Serves each of these ranks on a thread. The first is rank 0.
    fn new(networks: Vec<Arc<Network>>, services: Services, session: Session) -> Ranks {
        let network = networks[0].clone();
        let threads =
            networks.into_iter().map(|it| std::thread::spawn(move || serve(&it, services)));
        Ranks { network, running: Mutex::new(Some((threads.collect(), session))) }
    }

    /// Ranks that are threads of this process, and need no MPI. They differ from real ones only in how messages travel.
    pub fn of_threads(count: usize, services: Services) -> Ranks {
        let inboxes: Vec<Arc<Inbox>> = (0..count.max(1)).map(|_| Arc::default()).collect();
        let sites: Vec<_> = (0..inboxes.len())
            .map(|turn| Site { rank: turn, cores: 1, turn, neighbours: inboxes.len() })
            .collect();
        let network = |(rank, inbox): (usize, &Arc<Inbox>)| {
            let carrier = Box::new(Within(inboxes.clone()));
            Arc::new(Network { rank, sites: sites.clone(), inbox: inbox.clone(), carrier })
        };
        Ranks::new(inboxes.iter().enumerate().map(network).collect(), services, Box::new(()))
    }

    /// Where each rank runs.
    pub fn sites(&self) -> &[Site] {
        &self.network.sites
    }

    /// Shares a body out among them. Its fields will need this many bytes in all.
    pub fn open(
        &self,
        layout: Arc<Layout>,
        options: &Options,
        bytes: usize,
    ) -> Result<Box<dyn Backend>> {
        Ok(Box::new(Distributed::open(self.network.clone(), layout, options, bytes)?))
    }

    /// Has a rank run [`Services::process`], and waits for that.
    pub fn run_process(
        &self,
        rank: usize,
        arguments: Vec<OsString>,
    ) -> Result<Option<(i32, String)>> {
        let client = self.client();
        client.answer(rank, client.tell_some([(rank, Command::Process(arguments))]))
    }

    fn client(&self) -> Client {
        Client::new(self.network.clone(), self.sites().len(), Default::default())
    }

    /// Lets all ranks end, and waits for them. No body may be open.
    pub fn close(&self) {
        if let Some((threads, _session)) =
            self.running.lock().unwrap_or_else(PoisonError::into_inner).take()
        {
            self.client().tell(Command::Quit);
            threads.into_iter().for_each(|thread| _ = thread.join());
        }
    }
}

impl Drop for Ranks {
    fn drop(&mut self) {
        self.close();
    }
}
