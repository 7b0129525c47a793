//! The handle through which a program builds, runs and reads a simulation.

use std::path::Path;

use bevy_app::{App, Plugins};
use bevy_ecs::name::Name;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::ScheduleLabel;
use glam::DVec3;
use piola_expr::{Number, UnitSystem, suggest};

use crate::backend::OpenBackend;
use crate::scene::{self, SourceMap};
use crate::{
    Clock, Context, Discretization, Engine, Error, Finish, NodeValues, Observables, Options,
    Quantities, Report, Resolution, Result, Run, Sampler, Setup, Status, Step, Sync, schedule,
};

/// One simulation: an ECS world with its plugins. Failures come back as values, and the first one
/// ends the run.
pub struct Simulation {
    app: App,
    closed: bool,
}

impl Simulation {
    /// An empty simulation with these plugins, which must supply a back end.
    pub fn new<M>(plugins: impl Plugins<M>) -> Simulation {
        let mut app = App::empty();
        app.init_resource::<Context>().init_resource::<Options>().init_resource::<Clock>();
        app.init_resource::<Report>()
            .init_resource::<Observables>()
            .insert_resource(Run::equilibrium());
        app.add_plugins((
            schedule::plugin,
            crate::body::plugin,
            crate::load::plugin,
            crate::stop::plugin,
            crate::diffusion::plugin,
        ));
        app.add_plugins(plugins);
        Simulation { app, closed: false }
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
        self.guard(|world| {
            scene::load(world, &path.display().to_string(), &scene::read_scene(path)?)
        })
    }

    /// Adds a scene given as text. Its paths are relative to the working directory.
    pub fn load_text(&mut self, text: &str) -> Result {
        self.guard(|world| scene::load(world, "scene", text))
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
        self.world()
            .get_resource::<SourceMap>()
            .into_iter()
            .fold(error, |error, map| map.locate(error))
    }

    fn fail(&mut self, error: Error) -> Error {
        let error = self.locate(error);
        let mut report = self.app.world_mut().resource_mut::<Report>();
        report.status = Status::Failed;
        report.error.get_or_insert(error).clone()
    }

    /// Builds the lattice and the initial state, unless that is done.
    pub fn setup(&mut self) -> Result {
        self.start(Status::Running)
    }

    fn start(&mut self, status: Status) -> Result {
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
            for label in [Setup.intern(), Step.intern(), Sync.intern(), Finish.intern()] {
                schedule::build(world, label)?;
            }
            world.resource_mut::<Context>().is_static = world.resource::<Run>().is_static();
            schedule::run(world, Setup)?;
            world.resource_mut::<Report>().status = status;
            if status == Status::Running { sync(world) } else { Ok(()) }
        })
    }

    /// Takes up to this many steps, and returns how the run then stands.
    pub fn step(&mut self, steps: u64) -> Result<Status> {
        self.setup()?;
        for _ in 0..steps {
            if self.report().status() != Status::Running {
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
        _ = self.start(Status::Checked);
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
