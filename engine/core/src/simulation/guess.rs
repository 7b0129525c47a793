//! Starting a search for equilibrium from that of a coarser lattice, which costs a sixteenth in 3D.

use std::collections::BTreeMap;

use bevy_ecs::prelude::*;
use tracing::subscriber::{NoSubscriber, with_default};

use super::{Simulation, sync};
use crate::settings::Refinement;
use crate::{Discretization, Result, Settling, Status, StopWhenSettled};

/// A smaller body, in 2D and 3D, settles before a second one is set up.
const LEAST_NODES: [usize; 2] = [6_000, 16_000];
/// The lattices differ by more than this, so the coarser need settle no further.
const ROUGH_TOLERANCE: f64 = 5e-4;

/// A physics whose equilibrium does not depend on the way there inserts this during set-up. It may
/// then find a guess here in a second sync before the first step.
#[derive(Resource, Debug, Default)]
#[non_exhaustive]
pub struct Guess {
    /// The [`Observable`](crate::Observable) that it wants.
    pub field: String,
    /// Its components for each place in storage, or nothing.
    pub values: Vec<f32>,
    /// The [notes](crate::Report::notes) of the run that they come from.
    pub notes: BTreeMap<String, f64>,
}

impl Guess {
    /// Asks for a field.
    pub fn of(field: &str) -> Guess {
        Guess { field: field.into(), ..Guess::default() }
    }
}

impl Simulation {
    /// Sets up and, where that saves time, first finds the equilibrium on a lattice of twice the spacing
    /// and starts from there. `again` makes another simulation like this one, with no output.
    pub fn start_from_coarser(&mut self, again: &dyn Fn() -> Simulation) -> Result {
        self.setup()?;
        let Some(guess) = with_default(NoSubscriber::new(), || self.guess(again)) else {
            return Ok(());
        };
        self.app.insert_resource(guess);
        self.guard(sync)
    }

    /// Whether one physics seeks one equilibrium, and nothing is in doubt.
    fn is_plain(&self) -> bool {
        let (clock, report) = (self.clock(), self.report());
        self.world().get_resource::<Settling>().is_some_and(|settling| settling.errors.len() == 1)
            && (clock.load_step(), clock.slow_step()) == (None, None)
            && report.warnings().is_empty()
            && report.notes().all(|note| note.0 != "retries")
    }

    fn guess(&self, again: &dyn Fn() -> Simulation) -> Option<Guess> {
        let world = self.world();
        let (wanted, lattice) =
            (world.get_resource::<Guess>()?, &world.resource::<Discretization>().lattice);
        let is_new = self.goes_on() && self.clock().time() == 0.0 && self.clock().step() == 0;
        if !(is_new && self.is_plain() && lattice.node_count() >= LEAST_NODES[lattice.dim() - 2]) {
            return None;
        }
        let mut coarse = again();
        coarse.interrupt_on(self.interrupt.clone());
        coarse
            .refine(0.5 * world.get_resource::<Refinement>().map_or(1.0, |by| by.0))
            .setup()
            .ok()?;
        let rough = coarse.app.world_mut();
        rough
            .query::<&mut StopWhenSettled>()
            .iter_mut(rough)
            .for_each(|mut rule| rule.0 = rule.0.max(ROUGH_TOLERANCE));
        coarse.start_from_coarser(again).ok()?;
        while coarse.is_plain() && coarse.goes_on() {
            coarse.step(64).ok()?;
        }
        if !coarse.is_plain() || coarse.report().status() != Status::Done {
            return None;
        }
        let values = coarse.observe(|observables, mesh, engine| {
            observables.get(&wanted.field)?.on_lattice(mesh, engine, lattice)
        });
        let notes = coarse.report().notes().map(|(name, value)| (name.into(), value)).collect();
        Some(Guess { field: wanted.field.clone(), values: values.ok()?, notes })
    }
}
