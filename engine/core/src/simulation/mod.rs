//! The handle through which a program builds, runs and reads a simulation.

mod continuing;
mod guess;
mod results;
mod scene;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bevy_app::{App, Plugins};
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::ScheduleLabel;
pub use guess::Guess;

use crate::backend::OpenBackend;
use crate::scene::Document;
use crate::{
    Checkpoint, Clock, Context, Engine, Error, Finish, Handover, Inputs, Observables, Options,
    Quantities, Report, Result, Run, Setup, Status, Step, Sync, checkpoint, schedule,
};

/// One simulation: an ECS world with its plugins. Failures come back as values, and the first one
/// ends the run.
pub struct Simulation {
    app: App,
    closed: bool,
    interrupt: Arc<AtomicBool>,
}

impl Simulation {
    /// An empty simulation with these plugins, which must supply a back end.
    pub fn new<M>(plugins: impl Plugins<M>) -> Simulation {
        let mut app = App::empty();
        app.init_resource::<Context>().init_resource::<Options>().init_resource::<Clock>();
        app.init_resource::<Document>().init_resource::<Handover>();
        app.init_resource::<Report>()
            .init_resource::<Observables>()
            .insert_resource(Run::equilibrium());
        app.add_plugins((
            schedule::plugin,
            crate::body::plugin,
            crate::load::plugin,
            crate::stop::plugin,
            crate::diffusion::plugin,
            checkpoint::plugin,
        ));
        app.add_plugins(plugins);
        Simulation { app, closed: false, interrupt: Arc::default() }
    }

    /// The Bevy app, for adding systems and resources before set-up.
    pub fn app(&mut self) -> &mut App {
        &mut self.app
    }

    /// The world.
    pub fn world(&self) -> &World {
        self.app.world()
    }

    fn before_setup(&self) -> Result {
        match self.report().status() {
            Status::New | Status::Failed => Ok(()),
            _ => Err(Error::input(
                "the simulation has been set up",
                "make the change before, or start another from this one",
            )),
        }
    }

    /// Steps until a motion is within two steps of a time, or until a load step at or beyond it has settled.
    pub fn advance_to(&mut self, time: f64) -> Result<Status> {
        self.setup()?;
        let has_arrived = |clock: &Clock| match clock.end() {
            Some(_) => clock.reached == clock.time() && clock.has_reached(time),
            None => clock.reached >= time - 1e-9 * time.abs(),
        };
        while !has_arrived(self.clock()) && self.goes_on() {
            if self.clock().end().is_some() {
                self.app.world_mut().resource_mut::<Clock>().sync_at(time);
            }
            self.step(1)?;
        }
        Ok(self.report().status())
    }

    /// How to use the machine.
    pub fn options(&mut self) -> &mut Options {
        self.app.world_mut().resource_mut::<Options>().into_inner()
    }

    /// Makes every call that steps return at the end of a cycle once this flag is set.
    pub fn interrupt_on(&mut self, flag: Arc<AtomicBool>) {
        self.interrupt = flag;
    }

    fn goes_on(&self) -> bool {
        self.report().status() == Status::Running
            && !(self.interrupt.load(Ordering::Relaxed) && self.clock().is_between_cycles())
    }

    /// Runs an action unless an earlier one failed, and keeps its error.
    fn guard(&mut self, action: impl FnOnce(&mut World) -> Result) -> Result {
        if let Some(error) = self.report().error() {
            return Err(error.clone());
        }
        action(self.app.world_mut()).map_err(|error| self.fail(error))
    }

    /// Gives an error the place in the scene file of what it blames.
    pub fn locate(&self, error: Error) -> Error {
        self.world().resource::<Document>().locate(error)
    }

    fn fail(&mut self, error: Error) -> Error {
        let error = self.locate(error);
        let mut report = self.app.world_mut().resource_mut::<Report>();
        report.status = Status::Failed;
        report.error.get_or_insert(error).clone()
    }

    /// Builds the lattice and the initial state, unless that is done.
    pub fn setup(&mut self) -> Result {
        self.start(Status::Running, sync)
    }

    fn start(&mut self, status: Status, then: impl FnOnce(&mut World) -> Result) -> Result {
        if self.report().status() != Status::New {
            return self.guard(|_| Ok(()));
        }
        self.app.finish();
        self.app.cleanup();
        self.guard(|world| {
            if !world.contains_resource::<OpenBackend>() {
                return Err(Error::input(
                    "no plugin supplies a back end",
                    "add the default plugins",
                ));
            }
            for label in
                [Setup.intern(), Step.intern(), Sync.intern(), Finish.intern(), Checkpoint.intern()]
            {
                schedule::build(world, label)?;
            }
            world.resource_mut::<Context>().is_static = world.resource::<Run>().is_static();
            schedule::run(world, Setup)?;
            world.resource_mut::<Report>().status = status;
            world.resource_mut::<Engine>().settle_state();
            world.insert_resource(Inputs::of(world));
            then(world)
        })
    }

    /// Takes up to this many steps, and returns how the run then stands.
    pub fn step(&mut self, steps: u64) -> Result<Status> {
        self.setup()?;
        for _ in 0..steps {
            if !self.goes_on() {
                break;
            }
            self.guard(|world| {
                follow_clock(world);
                schedule::run(world, Step)?;
                world.resource_mut::<Observables>().invalidate();
                let mut clock = world.resource_mut::<Clock>();
                clock.advance();
                let (is_due, ends_cycle) = (clock.sync_is_due(), clock.is_between_cycles());
                if ends_cycle {
                    world.resource_mut::<Engine>().cut();
                }
                if is_due { sync(world) } else { Ok(()) }
            })?;
        }
        Ok(self.report().status())
    }

    /// Runs to the end and writes the results, also after a failure.
    pub fn run(&mut self) -> Result {
        _ = self.step(u64::MAX);
        self.finish()
    }

    /// Sets up, takes no step, and writes what is known.
    pub fn check(&mut self) -> Result {
        _ = self.start(Status::Checked, |_| Ok(()));
        self.finish()
    }

    /// Ends the run where it stands and writes the results. Fields can still be read afterwards.
    pub fn finish(&mut self) -> Result {
        if !std::mem::replace(&mut self.closed, true) {
            if self.report().status() == Status::Running && self.guard(sync).is_ok() {
                let status = &mut self.app.world_mut().resource_mut::<Report>().into_inner().status;
                *status = if *status == Status::Done { Status::Done } else { Status::Interrupted };
            }
            let world = self.app.world_mut();
            let finished =
                schedule::build(world, Finish.intern()).and_then(|()| schedule::run(world, Finish));
            _ = finished.map_err(|error| self.fail(error));
        }
        self.guard(|_| Ok(()))
    }

    /// How the run stands.
    pub fn report(&self) -> &Report {
        self.world().resource()
    }

    /// The time and the count of steps.
    pub fn clock(&self) -> &Clock {
        self.world().resource()
    }
}

fn follow_clock(world: &mut World) {
    let clock = world.resource::<Clock>().clone();
    world.resource_mut::<Engine>().follow(&clock);
}

fn refresh(world: &mut World) {
    follow_clock(world);
    world.resource_scope(|world, mut engine: Mut<'_, Engine>| {
        world.resource_mut::<Observables>().refresh(&mut engine)
    });
}

fn sync(world: &mut World) -> Result {
    refresh(world);
    world.resource_mut::<Clock>().begin_sync();
    let mut query = world.query::<(Entity, &Quantities)>();
    let before: Vec<_> = query.iter(world).map(|(entity, old)| (entity, old.clone())).collect();
    let outcome = schedule::run(world, Sync);
    world.resource_mut::<Engine>().cut();
    // What was measured on a rejected state must not be reported.
    if world.resource::<Clock>().rewound() {
        world.insert_batch(before);
    }
    outcome
}
