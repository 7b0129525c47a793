//! The handle through which a program builds, runs and reads a simulation.

mod continuing;
mod guess;
mod results;
mod scene;
mod turns;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bevy_app::{App, Plugins};
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::ScheduleLabel;
#[allow(deprecated)]
pub use guess::Guess;
use piola_compute::driver::Snapshot;
use piola_expr::Lease;
use piola_scene::host::{Configure, Document, inputs_of};

use crate::backend::OpenBackend;
use crate::body::{self, Bodies};
use crate::{
    BodyState, Clock, Context, Convergence, Engine, Error, Finish, Observables, Options, Report,
    Result, Run, Setup, Status, adjustable, checkpoint, grey_value, handover, load, schedule, stop,
};

/// One simulation: an ECS world with its plugins. Failures come back as values, and the first one
/// ends the run.
pub struct Simulation {
    app: App,
    has_started: bool,
    /// The step of the leading body at which another first wanted to wait.
    waiting_since: Option<u64>,
    closed: bool,
    /// Owns the expressions of this simulation.
    lease: Lease,
}

#[derive(Resource, Clone, Default)]
struct Interrupt(Arc<AtomicBool>);

impl Simulation {
    /// An empty simulation with these plugins, which must supply a back end.
    pub fn new<M>(plugins: impl Plugins<M>) -> Simulation {
        let (mut app, lease) = (App::empty(), Lease::default());
        let entered = lease.enter();
        app.each_body_starts_with(Context::default()).each_body_starts_with(Clock::default());
        app.each_body_starts_with(Observables::default()).body_state::<Convergence>();
        app.init_resource::<Options>().init_resource::<Document>().init_resource::<Interrupt>();
        app.init_resource::<Report>().insert_resource(Run::equilibrium());
        app.add_plugins((schedule::plugin, body::plugin, handover::plugin, adjustable::plugin));
        app.add_plugins((grey_value::plugin, load::plugin, stop::plugin, checkpoint::plugin));
        app.add_plugins(plugins);
        drop(entered);
        Simulation { app, has_started: false, waiting_since: None, closed: false, lease }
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

    /// The entities of the bodies in the order of the scene, once set-up has begun.
    pub fn bodies(&self) -> &[Entity] {
        &self.world().resource::<Bodies>().0
    }

    /// Steps until a motion is within two steps of a time, or until a load step at or beyond it has converged.
    pub fn advance_to(&mut self, time: f64) -> Result<Status> {
        self.setup()?;
        let has_arrived = |clock: &Clock| match clock.end() {
            Some(_) => clock.reached == clock.time() && clock.has_reached(time),
            None => clock.reached >= time - 1e-9 * time.abs(),
        };
        loop {
            let world = self.app.world_mut();
            for body in
                turns::bodies_with(world, |clock| clock.end().is_some() && !has_arrived(clock))
            {
                world.get_mut::<Clock>(body).into_iter().for_each(|mut clock| clock.sync_at(time));
            }
            if !self.step_all_but(&has_arrived)? {
                return Ok(self.report().status());
            }
        }
    }

    /// Gives a parameter that is [`Adjustable`](crate::Adjustable) another value from the next step on. A refusal does not end the run.
    pub fn adjust(&mut self, parameter: &str, value: f64) -> Result {
        self.setup()?;
        if self.report().status() != Status::Running {
            let help = "change it earlier, or give the run more load steps or more time";
            return Err(Error::input(
                format!("the run is over, so `{parameter}` cannot change"),
                help,
            ));
        }
        let _entered = self.lease.enter();
        adjustable::adjust(self.app.world_mut(), parameter, value)
    }

    /// How to use the machine.
    pub fn options(&mut self) -> &mut Options {
        self.app.world_mut().resource_mut::<Options>().into_inner()
    }

    /// Makes every call that steps return at the end of a cycle once this flag is set.
    pub fn interrupt_on(&mut self, flag: Arc<AtomicBool>) {
        self.app.insert_resource(Interrupt(flag));
    }

    /// Runs an action unless an earlier one failed, and keeps its error.
    fn guard<T>(&mut self, action: impl FnOnce(&mut World) -> Result<T>) -> Result<T> {
        if let Some(error) = self.report().error() {
            return Err(error.clone());
        }
        let _entered = self.lease.enter();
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

    /// Builds the lattices and the initial state, unless that is done.
    pub fn setup(&mut self) -> Result {
        self.start(Status::Running, sync_all)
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
            schedule::labels(world)
                .into_iter()
                .try_for_each(|label| schedule::build(world, label))?;
            let is_static = world.resource::<Run>().is_static();
            world.resource_mut::<Context>().set_static(is_static);
            body::hand_out(world)?;
            continuing::inherit(world)?;
            world.resource_mut::<Report>().names_bodies = world.resource::<Bodies>().0.len() > 1;
            schedule::run(world, Setup)?;
            world.resource_mut::<Report>().status = status;
            world
                .query::<&mut Engine>()
                .iter_mut(world)
                .for_each(|mut engine| engine.settle_state());
            world.insert_resource(inputs_of(world));
            then(world)
        })
    }

    /// Sets up, and lets plugins improve the initial state, unless that is done.
    fn predict(&mut self) -> Result {
        self.setup()?;
        let is_first = !std::mem::replace(&mut self.has_started, true);
        match is_first && self.report().status() == Status::Running {
            true => self.guard(turns::start),
            false => Ok(()),
        }
    }

    /// Takes one step, in which the bodies that pass a test have no part. Says whether any body stepped.
    fn step_all_but(&mut self, waits: &dyn Fn(&Clock) -> bool) -> Result<bool> {
        if !self.has_started {
            if turns::bodies_with(self.world(), |clock| !waits(clock)).is_empty() {
                return Ok(false);
            }
            self.predict()?;
        }
        if self.report().status() != Status::Running {
            return Ok(false);
        }
        let stops = self.world().resource::<Interrupt>().0.load(Ordering::Relaxed);
        let waits = |clock: &Clock| waits(clock) || (stops && clock.can_pause());
        let holds = turns::may_hold_back(self.app.world(), &waits, &mut self.waiting_since);
        self.guard(|world| turns::step(world, &|clock| holds && waits(clock)))
    }

    /// Takes up to this many steps, and returns how the run then stands. Bodies with a longer time
    /// step leave some of them out.
    pub fn step(&mut self, steps: u64) -> Result<Status> {
        self.setup()?;
        for _ in 0..steps {
            if !self.step_all_but(&|_| false)? {
                break;
            }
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
            if self.report().status() == Status::Running && self.guard(sync_all).is_ok() {
                let status = &mut self.app.world_mut().resource_mut::<Report>().into_inner().status;
                *status = if *status == Status::Done { Status::Done } else { Status::Interrupted };
            }
            let (_entered, world) = (self.lease.enter(), self.app.world_mut());
            turns::activate(world, &turns::all_bodies(world));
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

    /// The time and the count of steps of the body that has taken the most.
    pub fn clock(&self) -> &Clock {
        let clocks = self.bodies().iter().rev().filter_map(|&body| self.world().get::<Clock>(body));
        clocks.max_by_key(|clock| clock.step()).unwrap_or_else(|| self.world().resource())
    }
}

fn sync_all(world: &mut World) -> Result {
    turns::sync(world, &turns::all_bodies(world))
}
