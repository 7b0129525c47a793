//! Turning the launches of a batch into dispatches.

use piola_base::Result;
use piola_compute::backend::{Backend, Batch};

use super::fusion::fusable;
use super::{Gpu, Work};
use crate::printer::{is_literal, programs};

/// A pass, and its uniforms.
type Launch<'a> = (usize, &'a [f64]);

impl Gpu {
    pub(super) fn launch_all(&mut self, batch: &Batch) -> Result {
        let all: Vec<Launch<'_>> = batch.launches().collect();
        let mut rest = &all[..];
        while !rest.is_empty() {
            let together;
            (together, rest) = rest.split_at(fusable(rest.iter().map(|it| &self.passes[it.0])));
            match self.fused_pipeline(together.iter().map(|it| it.0).collect())? {
                Some(pipeline) => self.dispatch(pipeline, together)?,
                None => together.iter().try_for_each(|&launch| self.launch_alone(launch))?,
            }
        }
        Ok(())
    }

    fn launch_alone(&mut self, launch: Launch<'_>) -> Result {
        let pass = &mut self.passes[launch.0];
        let Work::Halos(halos) = &pass.work else {
            return self.dispatch(self.passes[launch.0].pipeline, &[launch]);
        };
        pass.cost.launches += 1;
        let halos = halos.clone();
        halos.run(self.device.precision.bytes(), |excerpt, bytes| match halos.is_outgoing {
            true => self.pack(excerpt, bytes),
            false => self.unpack(excerpt, bytes),
        })
    }

    /// Queues the pipeline that does the work of some launches.
    fn dispatch(&mut self, pipeline: usize, launches: &[Launch<'_>]) -> Result {
        let parities = &self.parities[..self.pipelines[pipeline].laws];
        let (mut values, mut traffic) =
            (parities.iter().map(|&odd| odd.into()).collect::<Vec<f64>>(), 0);
        for (k, &(number, uniforms)) in launches.iter().enumerate() {
            let pass = &mut self.passes[number];
            if let Work::Kernel(kernel) = &pass.work {
                let all = programs(kernel)
                    .flat_map(|it| it.invariants(uniforms).zip(&it.tape.invariants));
                values.extend(
                    all.filter(|(_, invariant)| !is_literal(**invariant)).map(|(value, _)| value),
                );
                kernel.collides.into_iter().for_each(|law| self.parities[law] ^= true);
            }
            if !pass.results.1.is_empty() {
                self.results[pass.results.0].copy = None;
            }
            match k {
                0 => pass.cost.launches += self.pipelines[pipeline].dispatches.len() as u64,
                _ => pass.cost.fused += 1,
            }
            pass.cost.bytes += pass.traffic;
            traffic += pass.traffic;
        }
        values.resize(values.len().max(1), 0.0);
        let values = self.device.precision.encode(&values);
        self.queue.push(&self.device, &self.pipelines, pipeline, &values, traffic)
    }
}
