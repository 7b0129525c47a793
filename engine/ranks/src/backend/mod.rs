//! All ranks together as one [`Backend`], on rank 0.

mod open;
mod schedule;

use std::sync::Arc;

use piola_base::{Error, Result};
use piola_compute::Total;
use piola_compute::backend::{Backend, Batch, Buffer, Cost, Declaration, Excerpt, Kept, Layout};
use piola_geometry::LANES;

use crate::bonds::{Bonds, chunks_above};
use crate::halos::Halos;
use crate::kept::KeptField;
use crate::passes::{Pass, Reaches};
use crate::protocol::{Command, Opened};
use crate::storage::{self, Storage};

struct Law {
    rows: usize,
    /// The pass that receives the populations that are on their way.
    receive: Option<usize>,
}

pub(crate) struct Distributed {
    layout: Arc<Layout>,
    opened: Opened,
    storage: Storage,
    halos: Halos,
    reaches: Reaches,
    /// The halo of the populations that a collision of each parity sends to other ranks.
    crossings: [Option<usize>; 2],
    /// Only checkpoints need these.
    bonds: Option<Bonds>,
    /// The number in the storage of each of the engine's fields.
    ids: Vec<usize>,
    passes: Vec<Pass>,
    laws: Vec<Law>,
    parities: Vec<bool>,
    /// The bytes of all halos so far.
    exchanged: u64,
}

impl Distributed {
    /// The number in the storage of an excerpt's field, of which it must have all rows.
    fn field_of(&self, excerpt: &Excerpt) -> Result<usize> {
        match excerpt.buffer {
            Buffer::Field(id)
                if excerpt.rows.iter().copied().eq(0..self.storage.fields[self.ids[id]].rows) =>
            {
                Ok(self.ids[id])
            }
            _ => Err(Error::input("ranks reach only whole elements of fields", "ask for all rows")),
        }
    }

    /// Makes ready to read or write a law.
    fn reach_law(&mut self, law: usize) -> Result<Bonds> {
        self.complete(law)?;
        self.bonds.take().map_or_else(
            || {
                Ok(Bonds {
                    tables: self.storage.client.ask(Command::Tables)?,
                    above: chunks_above(&self.layout),
                })
            },
            Ok,
        )
    }
}

impl Drop for Distributed {
    fn drop(&mut self) {
        // Leaves no message unread.
        _ = (0..self.laws.len()).try_for_each(|law| self.complete(law));
        _ = self.storage.client.catch_up(0);
    }
}

impl Backend for Distributed {
    fn name(&self) -> &'static str {
        if self.opened.is_gpu { "gpu" } else { "cpu" }
    }

    fn describe(&self) -> String {
        format!("{} ranks, the first with {}", self.storage.client.ranks, self.opened.description)
    }

    fn counts_from_origin(&self) -> bool {
        self.opened.counts_from_origin
    }

    fn declare(&mut self, _: Declaration) -> Result {
        Err(Error::input("ranks must know the domain of each declaration", "use `declare_on`"))
    }

    fn declare_on(
        &mut self,
        declaration: Declaration,
        domains: [usize; 2],
        lengths: &[usize],
    ) -> Result {
        let (storage, lattice) = (&mut self.storage, &*self.layout.lattice);
        storage.add_lists(lengths);
        match declaration {
            Declaration::Field { name, rows, .. } => {
                self.ids.push(storage.add_field(name, domains[0], rows))
            }
            Declaration::Index(elements) => {
                let origin = lattice.origin() * i32::from(self.opened.counts_from_origin);
                storage.add_index(&elements, domains, lattice, origin.into())?;
            }
            Declaration::Law(rows) => {
                storage.client.tell(Command::Law(rows));
                self.laws.push(Law { rows, receive: None });
                self.parities.push(false);
            }
            Declaration::Kernel(kernel) => {
                let shared = (&*storage, &mut self.halos, &mut self.reaches);
                self.passes.push(Pass::of_kernel(kernel, (domains[0], &self.ids), shared));
            }
            Declaration::Gather(sums) => {
                self.passes.push(Pass::of_gather(sums, &self.ids, storage, &mut self.halos))
            }
            _ => {
                return Err(Error::run(
                    "the back end of the ranks is older than the engine",
                    "update it",
                ));
            }
        }
        Ok(())
    }

    fn run(&mut self, batch: &Batch) -> Result {
        self.run_batch(batch)
    }

    fn wait(&mut self) -> Result {
        self.storage.client.ask::<()>(Command::Wait).map(drop)
    }

    fn totals(&mut self, pass: usize) -> Result<Vec<Total>> {
        self.passes[pass].totals(&self.storage)
    }

    fn read(&mut self, buffer: Buffer, take: &mut dyn FnMut(&[f64])) -> Result {
        match buffer {
            Buffer::Field(id) => {
                storage::read(&self.storage.fields[self.ids[id]], &self.storage.client, take)
            }
            Buffer::Law(law) => {
                let (bonds, nodes) = (self.reach_law(law)?, &self.storage.domains[0].placement);
                let (bonds, whole) = (
                    self.bonds.insert(bonds),
                    (buffer, 2 * self.layout.entries * LANES, self.laws[law].rows),
                );
                self.storage.client.read(
                    whole,
                    |element| bonds.homes(element, &self.layout, nodes).next(),
                    take,
                )
            }
        }
    }

    fn keep(&mut self, field: usize) -> Option<Arc<dyn Kept>> {
        let (field, client) = (&self.storage.fields[self.ids[field]], self.storage.client.clone());
        Some(Arc::new(KeptField::new(field.number, field.rows, field.placement.clone(), client)))
    }

    fn write(&mut self, buffer: Buffer, first: usize, values: &[f64]) -> Result {
        match buffer {
            Buffer::Field(id) => self.storage.write(self.ids[id], first, values),
            Buffer::Law(law) => {
                let (bonds, nodes) = (self.reach_law(law)?, &self.storage.domains[0].placement);
                let (bonds, rows) = (self.bonds.insert(bonds), self.laws[law].rows);
                self.storage.client.write((buffer, rows), (first, values), |element| {
                    bonds.homes(element, &self.layout, nodes)
                })
            }
        }
    }

    fn read_excerpt(&mut self, excerpt: &Excerpt) -> Result<Vec<f64>> {
        let field = &self.storage.fields[self.field_of(excerpt)?];
        let homes = excerpt.elements.iter().map(|&it| field.placement.any_home(it as usize));
        self.storage.client.read_elements((Buffer::Field(field.number), field.rows), homes)
    }

    fn write_excerpt(&mut self, excerpt: &Excerpt, values: &[f64]) -> Result {
        let id = self.field_of(excerpt)?;
        self.storage.write_elements(id, &excerpt.elements, values)
    }

    fn parities(&mut self) -> &mut [bool] {
        &mut self.parities
    }

    fn release(&mut self, buffer: Buffer) {
        let own = match buffer {
            Buffer::Field(id) => Buffer::Field(self.storage.fields[self.ids[id]].number),
            Buffer::Law(law) => {
                // A failure stays with the ranks, and the next call returns it.
                _ = self.complete(law);
                buffer
            }
        };
        self.storage.client.tell(Command::Release(own));
    }

    fn bytes(&self) -> usize {
        self.storage.client.ask::<usize>(Command::Bytes).map_or(0, |all| all.iter().sum())
    }

    fn exchanged(&self) -> (usize, u64) {
        (self.storage.client.ranks, self.exchanged)
    }

    fn costs(&self) -> Vec<Cost> {
        let client = &self.storage.client;
        client.answer(0, client.tell_some([(0, Command::Costs)])).unwrap_or_default()
    }

    fn sweep_seconds(&mut self, numbers: usize) -> Result<f64> {
        let client = &self.storage.client;
        Ok(client.ask(Command::Sweep(numbers / client.ranks))?.into_iter().fold(0.0, f64::max))
    }
}
