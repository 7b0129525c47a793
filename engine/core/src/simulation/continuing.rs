//! Going on from a checkpoint, or from an earlier simulation.

use std::path::Path;

use bevy_ecs::prelude::*;

use super::{Simulation, turns};
use crate::checkpoint::{self, Opened};
use crate::{Clock, Discretization, Engine, Error, Handover, Result, Status};

/// What the bodies of an earlier simulation have left, by their names.
#[derive(Resource)]
struct Inherited(Vec<(Name, Handover)>);

/// Gives each body what the one of its name has left. Where both scenes have one, names do not matter.
pub(super) fn inherit(world: &mut World) -> Result {
    let Some(Inherited(earlier)) = world.remove_resource() else { return Ok(()) };
    let (bodies, mut heirs) = (turns::all_bodies(world), 0);
    let is_alone = earlier.len() == 1 && bodies.len() == 1;
    for (name, handover) in earlier {
        if let Some(&body) = bodies.iter().find(|&&body| is_alone || world.get(body) == Some(&name))
        {
            world.entity_mut(body).insert(handover);
            heirs += 1;
        }
    }
    match heirs {
        0 => Err(Error::input(
            "no body has the name of one in the earlier stage",
            "keep their names",
        )),
        _ => Ok(()),
    }
}

impl Simulation {
    /// Starts from the state of an earlier simulation on the same lattices. Time begins at zero again.
    /// A body that the earlier one lacks starts undeformed.
    pub fn start_from(&mut self, earlier: &mut Simulation) -> Result {
        self.before_setup()?;
        earlier.setup()?;
        let (_entered, world) = (earlier.lease.enter(), earlier.app.world_mut());
        turns::all_bodies(world).into_iter().for_each(|body| turns::refresh(world, body));
        let mut bodies = world.query::<(&Name, &Handover, &Discretization, &mut Engine)>();
        let left = bodies.iter_mut(world).map(|(name, handover, mesh, mut engine)| {
            Ok((name.clone(), handover.pass_on(mesh, &mut engine)?))
        });
        self.app.insert_resource(Inherited(left.collect::<Result<_>>()?));
        Ok(())
    }

    /// Writes a checkpoint, after the few steps that end the present cycle, unless the run is then over.
    /// A failure to write does not end the run.
    pub fn save(&mut self, path: impl AsRef<Path>) -> Result {
        self.predict()?;
        while self.step_all_but(&Clock::can_pause)? {}
        if self.report().status() == Status::Running {
            let _entered = self.lease.enter();
            let world = self.app.world_mut();
            turns::activate(world, &turns::all_bodies(world));
            checkpoint::save(world, path.as_ref())
        } else {
            Ok(())
        }
    }

    /// Sets up, and goes on from a checkpoint of the same scene.
    pub fn resume(&mut self, path: impl AsRef<Path>) -> Result {
        self.before_setup()?;
        self.guard(|_| Ok(()))?;
        let opened = Opened::new(path.as_ref(), self.world()).map_err(|error| self.fail(error))?;
        self.app.insert_resource(opened.spares());
        self.has_started = true;
        self.start(Status::Running, |world| opened.restore(world))
    }
}
