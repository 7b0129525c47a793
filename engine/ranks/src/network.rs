//! Messages between ranks, which any thread can send and wait for.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use piola_base::{Error, ErrorKind, Result};
use piola_compute::backend::Port;
use rustc_hash::FxHashMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// What a message is about. Those with one sender and one tag keep their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Tag {
    /// The body or the process that it belongs to. A failure ends all waiting for that job.
    pub job: u64,
    pub channel: u64,
}

/// The tag of what rank 0 tells the ranks to do.
pub(crate) const COMMANDS: Tag = Tag { job: 0, channel: 0 };

/// The channel on which a job's failure is told.
const FAILURE: u64 = u64::MAX;

/// Where a rank runs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Site {
    /// Its number.
    pub rank: usize,
    /// The cores that fall to it.
    pub cores: usize,
    /// Its number among the ranks of its machine.
    pub turn: usize,
    /// How many ranks that machine has.
    pub neighbours: usize,
}

/// An error on its way to another rank.
#[derive(Serialize, Deserialize)]
pub(crate) struct Failure {
    is_input: bool,
    message: String,
    help: String,
}

impl Failure {
    pub fn new(rank: usize, error: &Error) -> Failure {
        let message = format!("on rank {rank}, {}", error.message());
        Failure { is_input: error.kind() == ErrorKind::Input, message, help: error.help().into() }
    }
}

impl From<Failure> for Error {
    fn from(Failure { is_input, message, help }: Failure) -> Error {
        if is_input { Error::input(message, help) } else { Error::run(message, help) }
    }
}

#[derive(Default)]
struct Arrived {
    messages: FxHashMap<(usize, Tag), VecDeque<Vec<u8>>>,
    failures: FxHashMap<u64, Error>,
}

/// What has arrived at one rank.
#[derive(Default)]
pub(crate) struct Inbox(Mutex<Arrived>, Condvar);

impl Inbox {
    fn open(&self) -> MutexGuard<'_, Arrived> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn deliver(&self, from: usize, tag: Tag, bytes: Vec<u8>) {
        if tag.channel == FAILURE {
            let error = decode::<Failure>(&bytes).map(Error::from);
            self.open().failures.entry(tag.job).or_insert(error.unwrap_or_else(|error| error));
        } else {
            self.open().messages.entry((from, tag)).or_default().push_back(bytes);
        }
        self.1.notify_all();
    }
}

/// What takes messages to other ranks.
pub(crate) trait Carrier: Send + Sync {
    fn carry(&self, from: usize, to: usize, tag: Tag, bytes: Vec<u8>);

    /// Says that a thread is about to wait for a message.
    fn hurry(&self) {}
}

/// One rank's end of the network.
pub(crate) struct Network {
    pub rank: usize,
    pub sites: Vec<Site>,
    pub inbox: Arc<Inbox>,
    pub carrier: Box<dyn Carrier>,
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("every sequence in a message has a known length")
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|_| garbled())
}

pub(crate) fn garbled() -> Error {
    Error::run("a message between ranks makes no sense", "start the same program on every rank")
}

impl Network {
    pub fn send(&self, to: usize, tag: Tag, bytes: Vec<u8>) {
        self.send_as(self.rank, to, tag, bytes);
    }

    /// Sends to a thread that waits for any rank, under the name of one.
    pub fn send_as(&self, from: usize, to: usize, tag: Tag, bytes: Vec<u8>) {
        match to == self.rank {
            true => self.inbox.deliver(from, tag, bytes),
            false => self.carrier.carry(from, to, tag, bytes),
        }
    }

    /// Waits for the next message, unless its job fails on any rank.
    pub fn receive(&self, from: usize, tag: Tag) -> Result<Vec<u8>> {
        if !self.is_ready(from, tag) {
            self.carrier.hurry();
        }
        let mut arrived = self.inbox.open();
        loop {
            if let Some(error) = arrived.failures.get(&tag.job) {
                return Err(error.clone());
            }
            if let Some(mut queue) = arrived.messages.remove(&(from, tag)) {
                let first = queue.pop_front().unwrap_or_default();
                arrived.messages.extend((!queue.is_empty()).then_some(((from, tag), queue)));
                return Ok(first);
            }
            arrived = self.inbox.1.wait(arrived).unwrap_or_else(PoisonError::into_inner);
        }
    }

    fn is_ready(&self, from: usize, tag: Tag) -> bool {
        let arrived = self.inbox.open();
        arrived.messages.contains_key(&(from, tag)) || arrived.failures.contains_key(&tag.job)
    }

    pub fn has_failed(&self, job: u64) -> bool {
        self.inbox.open().failures.contains_key(&job)
    }

    /// Tells every rank, so that none waits for this one.
    pub fn fail(&self, job: u64, error: &Error) {
        let bytes = encode(&Failure::new(self.rank, error));
        (0..self.sites.len())
            .for_each(|to| self.send(to, Tag { job, channel: FAILURE }, bytes.clone()));
    }
}

/// The messages of one tag to or from one rank.
pub(crate) struct Line(pub Arc<Network>, pub usize, pub Tag);

impl std::fmt::Debug for Line {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?} with rank {}", self.2, self.1)
    }
}

impl Port for Line {
    fn send(&self, bytes: Vec<u8>) {
        self.0.send(self.1, self.2, bytes);
    }

    fn receive(&self) -> Option<Vec<u8>> {
        self.0.receive(self.1, self.2).ok()
    }

    fn is_ready(&self) -> bool {
        self.0.is_ready(self.1, self.2)
    }
}
