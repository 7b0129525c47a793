//! Rank 0's side of the commands for one job.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use piola_base::Result;
use piola_compute::Precision;
use piola_compute::backend::Buffer;
use piola_geometry::LANES;
use serde::de::DeserializeOwned;

use crate::network::{COMMANDS, Network, Tag, decode, encode, garbled};
use crate::protocol::{Command, Wanted};

/// The numbers that are read or written at a time.
pub(crate) const PIECE: usize = 1 << 18;

/// The batches and writes that the ranks may be behind.
const AHEAD: usize = 2;

/// Numbers jobs and channels.
static COUNT: AtomicU64 = AtomicU64::new(1);

/// Held while all ranks get a command. If they took the batches of two bodies in different orders, they would wait for each other.
static ORDER: Mutex<()> = Mutex::new(());

/// A rank, and an element there.
pub(crate) type Home = (usize, u32);

pub(crate) struct Client {
    pub network: Arc<Network>,
    job: u64,
    /// The ranks that take part.
    pub ranks: usize,
    pub precision: Precision,
    /// The commands whose end has not been heard of.
    behind: Mutex<VecDeque<Tag>>,
}

impl Client {
    pub fn new(network: Arc<Network>, ranks: usize, precision: Precision) -> Client {
        let job = COUNT.fetch_add(1, Ordering::Relaxed);
        Client { network, job, ranks, precision, behind: Mutex::default() }
    }

    pub fn tag(&self) -> Tag {
        Tag { job: self.job, channel: COUNT.fetch_add(1, Ordering::Relaxed) }
    }

    /// Gives some ranks a command each, under one tag.
    pub fn tell_some(&self, commands: impl IntoIterator<Item = (usize, Command)>) -> Tag {
        let tag = self.tag();
        commands
            .into_iter()
            .for_each(|(rank, it)| self.network.send(rank, COMMANDS, encode(&(tag, it))));
        tag
    }

    /// Gives every rank the same command.
    pub fn tell(&self, command: Command) -> Tag {
        let tag = self.tag();
        let (bytes, _order) = (encode(&(tag, command)), ORDER.lock());
        (0..self.ranks).rev().for_each(|rank| self.network.send(rank, COMMANDS, bytes.clone()));
        tag
    }

    pub fn answer<T: DeserializeOwned>(&self, rank: usize, tag: Tag) -> Result<T> {
        decode(&self.network.receive(rank, tag)?)
    }

    /// The answer of each rank to the same command.
    pub fn ask<T: DeserializeOwned>(&self, command: Command) -> Result<Vec<T>> {
        let tag = self.tell(command);
        (0..self.ranks).map(|rank| self.answer(rank, tag)).collect()
    }

    /// Notes a command that every rank will answer with nothing, and waits if they are far behind.
    pub fn keep_pace(&self, tag: Tag) -> Result {
        self.behind.lock().unwrap_or_else(PoisonError::into_inner).push_back(tag);
        self.catch_up(AHEAD)
    }

    pub fn catch_up(&self, left: usize) -> Result {
        let mut behind = self.behind.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some(tag) = (behind.len() > left).then(|| behind.pop_front()).flatten() {
            (0..self.ranks).try_for_each(|rank| self.answer::<()>(rank, tag))?;
        }
        Ok(())
    }

    /// Hands over all numbers of a buffer of the whole body, in pieces of whole chunks. An element with no home is zero.
    pub fn read(
        &self,
        (buffer, length, rows): (Buffer, usize, usize),
        home: impl Fn(usize) -> Option<Home>,
        take: &mut dyn FnMut(&[f64]),
    ) -> Result {
        in_chunks((length, rows), take, |elements| {
            self.read_elements((buffer, rows), elements.map(&home))
        })
    }

    /// All rows of the elements at some homes.
    pub fn read_elements(
        &self,
        (buffer, rows): (Buffer, usize),
        homes: impl Iterator<Item = Option<Home>>,
    ) -> Result<Vec<f64>> {
        let tag = self.tag();
        let ask = |rank, elements| {
            self.network.send(
                rank,
                COMMANDS,
                encode(&(tag, Command::Pack(Wanted(buffer, 0..rows, elements)))),
            )
        };
        collect(homes, (rows, self.precision), ask, tag, &self.network)
    }

    /// Replaces some rows of some elements, in every home of each. `numbers` gives those of the elements at some places in that list.
    pub fn write_elements(
        &self,
        (buffer, rows): (Buffer, Range<usize>),
        homes: impl Iterator<Item = impl IntoIterator<Item = Home>>,
        numbers: impl Fn(&[u32]) -> Vec<f64>,
    ) -> Result {
        let (elements, places) = sort(homes, self.ranks);
        let command = |(elements, places): (Vec<u32>, Vec<u32>)| {
            let bytes = self.precision.encode(&numbers(&places));
            Command::Unpack(Wanted(buffer, rows.clone(), elements), bytes)
        };
        self.keep_pace(self.tell_some(elements.into_iter().zip(places).map(command).enumerate()))
    }

    /// Replaces the numbers of a buffer of the whole body from number `first` on, in every home of their elements.
    /// They must be whole rows of chunks.
    pub fn write<H: IntoIterator<Item = Home>>(
        &self,
        (buffer, rows): (Buffer, usize),
        (first, mut values): (usize, &[f64]),
        homes: impl Fn(usize) -> H,
    ) -> Result {
        let mut line = first / LANES;
        while values.len() >= LANES {
            let (chunk, row, lines) = (line / rows, line % rows, values.len() / LANES);
            let (chunks, some) = match row == 0 && lines >= rows {
                true => ((lines / rows).min(PIECE.div_ceil(rows * LANES)), 0..rows),
                false => (1, row..rows.min(row + lines)),
            };
            let numbers =
                |places: &[u32]| addresses(places, some.len()).map(|at| values[at]).collect();
            self.write_elements(
                (buffer, some.clone()),
                (chunk * LANES..(chunk + chunks) * LANES).map(&homes),
                numbers,
            )?;
            (line, values) = (line + chunks * some.len(), &values[chunks * some.len() * LANES..]);
        }
        Ok(())
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.tell(Command::Close);
    }
}

/// For each rank, which of its elements some homes are, and their places among them.
fn sort(
    homes: impl Iterator<Item = impl IntoIterator<Item = Home>>,
    ranks: usize,
) -> (Vec<Vec<u32>>, Vec<Vec<u32>>) {
    let (mut elements, mut places) = (vec![Vec::new(); ranks], vec![Vec::new(); ranks]);
    for (homes, place) in homes.zip(0..) {
        for (rank, own) in homes {
            elements[rank].push(own);
            places[rank].push(place);
        }
    }
    (elements, places)
}

/// The numbers of some elements, one after another. `ask` has a rank send its share under the tag `answer`.
pub(crate) fn collect(
    homes: impl Iterator<Item = Option<Home>>,
    (rows, precision): (usize, Precision),
    ask: impl Fn(usize, Vec<u32>),
    answer: Tag,
    network: &Network,
) -> Result<Vec<f64>> {
    let mut count = 0;
    let (elements, places) = sort(homes.inspect(|_| count += 1), network.sites.len());
    elements.into_iter().enumerate().filter(|it| !it.1.is_empty()).for_each(|it| ask(it.0, it.1));
    let mut values = vec![0.0; count * rows];
    for (rank, places) in places.iter().enumerate().filter(|it| !it.1.is_empty()) {
        let numbers = precision.decode(&network.receive(rank, answer)?);
        if numbers.len() != places.len() * rows {
            return Err(garbled());
        }
        for (&place, own) in places.iter().zip(numbers.chunks(rows.max(1))) {
            values[place as usize * rows..][..rows].copy_from_slice(own);
        }
    }
    Ok(values)
}

/// Hands over a buffer of this length and these rows in pieces of whole chunks, from the numbers of each piece's elements.
pub(crate) fn in_chunks(
    (length, rows): (usize, usize),
    take: &mut dyn FnMut(&[f64]),
    numbers: impl Fn(Range<usize>) -> Result<Vec<f64>>,
) -> Result {
    let step = PIECE.div_ceil(rows.max(1)).next_multiple_of(LANES);
    for first in (0..length).step_by(step) {
        let count = step.min(length - first).next_multiple_of(LANES);
        let (mut values, places) = (vec![0.0; count * rows], Vec::from_iter(0..count as u32));
        addresses(&places, rows)
            .zip(numbers(first..first + count)?)
            .for_each(|(at, number)| values[at] = number);
        take(&values);
    }
    Ok(())
}

/// Where the packed numbers of some elements lie in a piece of a buffer.
pub(crate) fn addresses(places: &[u32], rows: usize) -> impl Iterator<Item = usize> {
    let start = move |&place: &u32| place as usize / LANES * rows * LANES + place as usize % LANES;
    places.iter().map(start).flat_map(move |start| (0..rows).map(move |row| start + row * LANES))
}
