//! Passes that move numbers between the back ends of two ranks.

use std::fmt::Debug;
use std::sync::Arc;

use piola_geometry::LANES;

/// Something that a back end stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Buffer {
    /// A field.
    Field(usize),
    /// The populations of a law.
    Law(usize),
}

/// Some rows of some elements of a buffer. Packed, they follow each other element by element, in the back end's precision.
#[derive(Clone, Debug)]
pub struct Excerpt {
    /// The buffer.
    pub buffer: Buffer,
    /// The rows.
    pub rows: Vec<usize>,
    /// The elements.
    pub elements: Arc<[u32]>,
}

impl Excerpt {
    /// How many numbers it has.
    pub fn count(&self) -> usize {
        self.rows.len() * self.elements.len()
    }

    /// Where each number lies in a buffer of this many rows.
    pub fn addresses(&self, rows: usize) -> impl Iterator<Item = usize> {
        self.elements.iter().flat_map(move |&element| {
            let (chunk, lane) = (element as usize / LANES, element as usize % LANES);
            self.rows.iter().map(move |row| (chunk * rows + row) * LANES + lane)
        })
    }
}

/// One end of a stream of messages to or from another rank.
pub trait Port: Debug + Send + Sync {
    /// Sends a message, and does not wait for its receiver.
    fn send(&self, bytes: Vec<u8>);

    /// Waits for the next message. There is none after a failure, which the port's owner reports.
    fn receive(&self) -> Option<Vec<u8>>;

    /// Whether [`Port::receive`] would return at once.
    fn is_ready(&self) -> bool;
}

/// A pass that sends halos, or receives them.
#[derive(Debug)]
pub struct Transfer {
    /// Whether it sends.
    pub is_outgoing: bool,
    /// For each other rank, its port and the parts of its message.
    pub messages: Vec<(Box<dyn Port>, Vec<Excerpt>)>,
}

impl Transfer {
    /// The name of these passes.
    pub const NAME: &str = "halo exchange";

    /// The parts of all messages.
    pub fn excerpts(&self) -> impl Iterator<Item = &Excerpt> {
        self.messages.iter().flat_map(|message| &message.1)
    }

    /// Whether it can run without waiting.
    pub fn is_ready(&self) -> bool {
        self.is_outgoing || self.messages.iter().all(|message| message.0.is_ready())
    }

    /// Runs it with numbers of `width` bytes. `copy` fills the bytes of an outgoing part, or takes those of an incoming one.
    pub fn run<E>(
        &self,
        width: usize,
        mut copy: impl FnMut(&Excerpt, &mut [u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        for (port, parts) in &self.messages {
            let length = width * parts.iter().map(Excerpt::count).sum::<usize>();
            let bytes = if self.is_outgoing { Some(vec![0; length]) } else { port.receive() };
            let Some(mut bytes) = bytes else { break };
            let mut rest = &mut bytes[..length];
            for part in parts {
                let own;
                (own, rest) = rest.split_at_mut(width * part.count());
                copy(part, own)?;
            }
            if self.is_outgoing {
                port.send(bytes);
            }
        }
        Ok(())
    }
}
