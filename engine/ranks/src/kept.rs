//! Copies of fields that stay on their ranks, from where any rank can fetch what it needs.

use std::sync::Arc;

use piola_base::Result;
use piola_compute::Precision;
use piola_compute::backend::{Kept, Reading};
use serde::{Deserialize, Serialize};

use crate::client::{Client, PIECE, addresses, collect, in_chunks};
use crate::domain::Placement;
use crate::network::{Failure, Network, Tag, decode, encode, garbled};
use crate::protocol::Command;

/// The copies of one field.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Copies {
    tag: Tag,
    rows: usize,
    precision: Precision,
}

/// Who asks, the tag for the answer, and the elements. An empty message ends the copy.
type Request = (usize, Tag, Vec<u32>);

/// The copies, the elements of a group, and the rank and the first element of each group that is wanted.
type Address = (Copies, u32, Vec<(usize, u32)>);

impl Copies {
    fn fetch(
        self,
        homes: impl Iterator<Item = Option<(usize, u32)>>,
        answer: Tag,
        network: &Network,
    ) -> Result<Vec<f64>> {
        let ask = |rank, elements| {
            network.send_as(0, rank, self.tag, encode(&(network.rank, answer, elements)))
        };
        collect(homes, (self.rows, self.precision), ask, answer, network)
    }
}

/// Rank 0's hold on them.
pub(crate) struct KeptField {
    copies: Copies,
    client: Arc<Client>,
    placement: Arc<Placement>,
}

impl KeptField {
    pub fn new(
        number: usize,
        rows: usize,
        placement: Arc<Placement>,
        client: Arc<Client>,
    ) -> KeptField {
        let tag = client.tell(Command::Keep(number, rows));
        KeptField { copies: Copies { tag, rows, precision: client.precision }, client, placement }
    }
}

impl Drop for KeptField {
    fn drop(&mut self) {
        (0..self.client.ranks)
            .for_each(|rank| self.client.network.send(rank, self.copies.tag, Vec::new()));
    }
}

impl Kept for KeptField {
    fn ranks(&self) -> usize {
        self.client.ranks
    }

    fn owner(&self, element: u32) -> usize {
        self.placement.home(element).0
    }

    fn read(&self, take: &mut dyn FnMut(&[f64])) -> Result {
        in_chunks((self.placement.length, self.copies.rows), take, |elements| {
            let homes = elements.map(|element| self.placement.any_home(element));
            self.copies.fetch(homes, self.client.tag(), &self.client.network)
        })
    }

    fn address(&self, wanted: &[u32]) -> Vec<u8> {
        let size = self.placement.group_size();
        let address: Address = (
            self.copies,
            size,
            wanted.iter().map(|&group| self.placement.home(group * size)).collect(),
        );
        encode(&address)
    }

    fn start(&self, rank: usize, task: Vec<u8>) -> Box<dyn FnOnce() -> Result<Vec<u8>>> {
        let client = self.client.clone();
        let tag = client.tell_some([(rank, Command::Task(task, client.tag()))]);
        Box::new(move || Ok(client.answer::<Result<_, Failure>>(rank, tag)??))
    }
}

/// The numbers at an address, element by element. They come under the tag `answer`.
pub(crate) fn fetch(address: &[u8], answer: Tag, network: &Network) -> Result<Vec<f32>> {
    let (copies, size, groups): Address = decode(address)?;
    let mut values = Vec::with_capacity(groups.len() * size as usize * copies.rows);
    for groups in groups.chunks(PIECE.div_ceil(size as usize * copies.rows)) {
        let homes = groups
            .iter()
            .flat_map(|&(rank, first)| (first..first + size).map(move |it| Some((rank, it))));
        values.extend(copies.fetch(homes, answer, network)?.into_iter().map(|value| value as f32));
    }
    Ok(values)
}

/// Answers for one rank's copy, on a thread of its own so that the steps go on.
pub(crate) fn hand_out(
    reading: Reading,
    rows: usize,
    precision: Precision,
    tag: Tag,
    network: &Network,
) -> Result {
    let (mut reading, mut kept) = (Some(reading), Vec::new());
    while let Some(request) = network.receive(0, tag).ok().filter(|it| !it.is_empty()) {
        if let Some(reading) = reading.take() {
            reading(&mut |values| kept.extend(precision.encode(values)))?;
        }
        let (rank, answer, elements): Request = decode(&request)?;
        let width = precision.bytes();
        let mut bytes = Vec::with_capacity(width * rows * elements.len());
        for at in addresses(&elements, rows) {
            bytes.extend(kept.get(width * at..width * (at + 1)).ok_or_else(garbled)?);
        }
        network.send(rank, answer, bytes);
    }
    Ok(())
}
