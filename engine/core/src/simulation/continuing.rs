//! Going on from a checkpoint, or from an earlier simulation.

use std::path::Path;

use bevy_ecs::prelude::*;

use super::{Simulation, refresh};
use crate::checkpoint::{self, Opened};
use crate::{Engine, Handover, Result, Status};

impl Simulation {
    /// Starts from the state of an earlier simulation on the same lattice. Time begins at zero again.
    pub fn start_from(&mut self, earlier: &mut Simulation) -> Result {
        self.before_setup()?;
        earlier.setup()?;
        let world = earlier.app.world_mut();
        refresh(world);
        let handover = world.resource_scope(|world, mut engine: Mut<'_, Engine>| {
            world.resource::<Handover>().pass_on(world.resource(), &mut engine)
        })?;
        self.app.insert_resource(handover);
        Ok(())
    }

    /// Writes a checkpoint, after the few steps that end the present cycle, unless the run is then over.
    /// A failure to write does not end the run.
    pub fn save(&mut self, path: impl AsRef<Path>) -> Result {
        self.setup()?;
        while !self.clock().is_between_cycles() && self.step(1)? == Status::Running {}
        if self.report().status() == Status::Running {
            checkpoint::save(self.app.world_mut(), path.as_ref())
        } else {
            Ok(())
        }
    }

    /// Sets up, and goes on from a checkpoint of the same scene.
    pub fn resume(&mut self, path: impl AsRef<Path>) -> Result {
        self.before_setup()?;
        self.guard(|_| Ok(()))?;
        let opened = Opened::new(path.as_ref(), self.world()).map_err(|error| self.fail(error))?;
        self.app.insert_resource(opened.spares);
        self.start(Status::Running, |world| opened.restore(world))
    }
}
