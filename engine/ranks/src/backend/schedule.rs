//! Putting exchanges between the launches of a batch.
//!
//! A halo is sent as soon as it has been computed, and received only when a pass needs it.

use piola_base::Result;
use piola_compute::backend::{Batch, Buffer};
use rustc_hash::FxHashMap;

use super::Distributed;
use crate::halos::Exchange;
use crate::protocol::{Command, Strip};

impl Distributed {
    fn exchange(&mut self, strips: Vec<Strip>) -> Option<Exchange> {
        let exchange =
            (!strips.is_empty()).then(|| self.halos.exchange(strips, &self.storage.client))?;
        self.exchanged += exchange.bytes;
        Some(exchange)
    }

    /// The ghosts that a pass loads and that are out of date, each with its field. From now on they count as fresh.
    fn stale(&mut self, pass: usize) -> (Vec<usize>, Vec<Strip>) {
        let strip = |(&(id, halo), rows): (&(usize, usize), &std::collections::BTreeSet<usize>)| {
            let field = &mut self.storage.fields[id];
            let rows: Vec<usize> =
                rows.iter().copied().filter(|&row| field.fresh.insert((halo, row))).collect();
            let buffer = Buffer::Field(field.number);
            (!rows.is_empty()).then_some((id, Strip { buffer, rows, halo, is_reversed: false }))
        };
        self.passes[pass].loads.iter().filter_map(strip).unzip()
    }

    /// The passes that must follow one at once.
    fn after(&mut self, pass: usize) -> Vec<usize> {
        let (pass, fields) = (&self.passes[pass], &mut self.storage.fields);
        pass.stores.iter().for_each(|&id| fields[id].change());
        let scattered = pass.scatters.iter().map(|(&(id, halo), rows)| Strip {
            buffer: Buffer::Field(fields[id].number),
            rows: rows.iter().copied().collect(),
            halo,
            is_reversed: true,
        });
        let (scattered, fills, collides) = (scattered.collect(), pass.fills.clone(), pass.collides);
        let mut all: Vec<usize> =
            self.exchange(scattered).iter().flat_map(|it| [it.send, it.receive]).collect();
        for law in fills {
            let rows = (0..self.laws[law].rows).collect();
            let halo = self.crossings[usize::from(self.parities[law])];
            let strip =
                halo.map(|halo| Strip { buffer: Buffer::Law(law), rows, halo, is_reversed: false });
            let exchange = self.exchange(strip.into_iter().collect());
            all.extend(exchange.map(|it| it.send));
            self.laws[law].receive = exchange.map(|it| it.receive);
        }
        collides.into_iter().for_each(|law| self.parities[law] ^= true);
        all
    }

    pub(super) fn run_batch(&mut self, batch: &Batch) -> Result {
        let launched: Vec<usize> = batch.launches().map(|launch| launch.0).collect();
        let on_ranks =
            |&pass: &usize| self.passes[pass].on_ranks(&mut self.storage, &mut self.halos);
        let numbers = launched.iter().map(on_ranks).collect::<Result<Vec<_>>>()?;
        let (parities, mut between) = (self.parities.clone(), vec![Vec::new(); launched.len() + 1]);
        // No send goes before the start of its cycle, so that all cycles are alike.
        let (mut cycle, mut computed) = (0, FxHashMap::<usize, usize>::default());
        for (k, &pass) in launched.iter().enumerate() {
            cycle = if batch.cuts().contains(&k) { k } else { cycle };
            let (fields, strips) = self.stale(pass);
            if let Some(exchange) = self.exchange(strips) {
                let earliest =
                    fields.iter().filter_map(|id| computed.get(id)).fold(cycle, |a, &b| a.max(b));
                between[earliest].push(exchange.send);
                between[k].push(exchange.receive);
            }
            between[k].extend(
                self.passes[pass].streams.iter().filter_map(|&law| self.laws[law].receive.take()),
            );
            computed.extend(self.passes[pass].stores.iter().map(|&id| (id, k + 1)));
            between[k + 1] = self.after(pass);
            self.passes[pass].launched = Some(numbers[k]);
        }
        self.start(batch.translated(&numbers, &between), parities)
    }

    /// Receives the populations of a law that are still on their way.
    pub(super) fn complete(&mut self, law: usize) -> Result {
        match self.laws[law].receive.take() {
            Some(pass) => {
                self.start(Batch::default().translated(&[], &[vec![pass]]), self.parities.clone())
            }
            None => Ok(()),
        }
    }

    fn start(&self, batch: Batch, parities: Vec<bool>) -> Result {
        let client = &self.storage.client;
        client.keep_pace(client.tell(Command::Run(batch, parities)))
    }
}
