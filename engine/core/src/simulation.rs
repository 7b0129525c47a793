//! The handle through which a program builds, runs and reads a simulation.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bevy_app::{App, Plugins};
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::ScheduleLabel;
use glam::DVec3;
use piola_expr::{Number, UnitSystem, suggest};

use crate::backend::OpenBackend;
use crate::checkpoint::{self, Opened};
use crate::scene::{self, Document};
use crate::{
    Checkpoint, Clock, Context, Discretization, Engine, Error, Finish, Handover, Inputs,
    NodeValues, Observables, Options, Quantities, Report, Resolution, Result, Run, Sampler, Setup,
    Status, Step, Sync, schedule,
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

    /// Adds the contents of a scene file.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result {
        let path = path.as_ref();
        self.context().scope.folder = path.parent().unwrap_or(Path::new("")).to_path_buf();
        self.edit(|document, world| {
            document.load(world, &path.display().to_string(), &scene::read_scene(path)?)
        })
    }

    /// Adds a scene given as text. Its paths are relative to the working directory.
    pub fn load_text(&mut self, text: &str) -> Result {
        self.edit(|document, world| document.load(world, "scene", text))
    }

    /// Gives an entity a component, written as in a scene, in place of any of its kind. The entity may be new.
    pub fn insert_text(&mut self, entity: &str, component: &str) -> Result {
        self.edit(|document, world| document.edit(world, Some(entity), "", component))
    }

    /// Removes a component that was given as text or, with none, the whole entity.
    pub fn remove(&mut self, entity: &str, component: Option<&str>) -> Result {
        self.edit(|document, world| document.remove(world, entity, component))
    }

    /// Sets the scene's `run` from its text.
    pub fn set_run_text(&mut self, text: &str) -> Result {
        self.edit(|document, world| document.edit(world, None, "run", text))
    }

    /// Sets the scene's `lattice` from its text.
    pub fn set_lattice_text(&mut self, text: &str) -> Result {
        self.edit(|document, world| document.edit(world, None, "lattice", text))
    }

    fn edit(&mut self, change: impl FnOnce(&mut Document, &mut World) -> Result) -> Result {
        self.before_setup()?;
        self.guard(|world| {
            world.resource_scope(|world, mut document: Mut<'_, Document>| {
                change(&mut document, world)
            })
        })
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
        self.start(Status::Running, |world| opened.restore(world))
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

    /// Changes a parameter that the scene declares.
    pub fn set_parameter(&mut self, name: &str, value: impl Into<Number>) -> Result {
        self.guard(|world| {
            let parameters = &mut world.resource_mut::<Context>().into_inner().scope.parameters;
            let help = suggest(name, parameters.keys().map(String::as_str));
            let unknown = || Error::input(format!("the scene has no parameter `{name}`"), help);
            *parameters.get_mut(name).ok_or_else(unknown)? = value.into();
            Ok(())
        })
    }

    /// Sets the units of bare numbers and of results.
    pub fn set_units(&mut self, units: UnitSystem) -> &mut Simulation {
        self.context().scope.units = units;
        self
    }

    /// Sets how fine the lattice is.
    pub fn set_resolution(&mut self, resolution: Resolution) -> &mut Simulation {
        self.app.insert_resource(resolution);
        self
    }

    /// Divides the spacing by a factor, whatever sets it.
    pub fn refine(&mut self, factor: f64) -> &mut Simulation {
        self.app.insert_resource(crate::settings::Refinement(factor));
        self
    }

    /// Sets what to compute. The default is the equilibrium.
    pub fn set_run(&mut self, run: Run) -> &mut Simulation {
        self.app.insert_resource(run);
        self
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

    /// Adds a named entity, as a scene would.
    pub fn spawn(&mut self, name: &str, components: impl Bundle) -> Entity {
        self.app
            .world_mut()
            .spawn((Name::new(name.to_string()), Quantities::default(), components))
            .id()
    }

    fn context(&mut self) -> &mut Context {
        self.app.world_mut().resource_mut::<Context>().into_inner()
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
                if clock.sync_is_due() { sync(world) } else { Ok(()) }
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

    /// A quantity of a named entity, as of the latest sync.
    pub fn quantity(&self, entity: &str, name: &str) -> Result<Vec<f64>> {
        let mut query = self.world().try_query::<(&Name, &Quantities)>();
        let all: Vec<_> = query.iter_mut().flat_map(|query| query.iter(self.world())).collect();
        let Some((_, quantities)) = all.iter().find(|found| found.0.as_str() == entity) else {
            let help = suggest(entity, all.iter().map(|found| found.0.as_str()));
            return Err(Error::input(format!("there is no entity {entity:?}"), help));
        };
        quantities.get(name).map(<[f64]>::to_vec).ok_or_else(|| {
            let help = suggest(name, quantities.iter().map(|quantity| quantity.name.as_str()));
            Error::input(format!("there is no quantity `{name}`"), help).of_entity(entity)
        })
    }

    /// A column such as `"grip.fx"`, or the magnitude of a quantity such as `"grip.force"`.
    pub fn value(&self, path: &str) -> Result<f64> {
        let mut query = self.world().try_query::<(&Name, &Quantities)>();
        let all = query.iter_mut().flat_map(|query| query.iter(self.world()));
        Ok(Quantities::find(path, all.map(|(name, all)| (name.as_str(), all)))?.0)
    }

    /// A field, such as `displacement`, at every node.
    pub fn field(&mut self, name: &str) -> Result<NodeValues> {
        self.observe(|observables, mesh, engine| {
            let exprs = observables.get(name)?.values();
            let (all, components) = (engine.evaluate(&exprs, |value| value)?, exprs.len());
            let at = |node: u32| all[node as usize * components..][..components].iter().copied();
            let positions =
                mesh.lattice.nodes().map(|node| mesh.lattice.position(node).into()).collect();
            Ok(NodeValues {
                positions,
                components,
                values: mesh.lattice.nodes().flat_map(at).collect(),
            })
        })
    }

    /// The components of a field at each of some undeformed points.
    pub fn sample(&mut self, name: &str, points: &[[f64; 3]]) -> Result<Vec<Vec<f64>>> {
        self.observe(|observables, mesh, engine| {
            let mut only = Observables::default();
            only.add(observables.get(name)?.clone())?;
            let points: Vec<DVec3> = points.iter().map(|&point| point.into()).collect();
            Sampler::new(&points, &only, mesh, engine).map_err(|fault| fault.1)?.read(engine)
        })
    }

    fn observe<T>(
        &mut self,
        read: impl FnOnce(&Observables, &Discretization, &mut Engine) -> Result<T>,
    ) -> Result<T> {
        let ready = self.setup();
        let world = self.app.world_mut();
        if !world.contains_resource::<Engine>() {
            ready?;
        }
        refresh(world);
        world.resource_scope(|world, mut engine: Mut<'_, Engine>| {
            read(world.resource(), world.resource(), &mut engine)
        })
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
    // What was measured on a rejected state must not be reported.
    if world.resource::<Clock>().rewound() {
        world.insert_batch(before);
    }
    outcome
}
