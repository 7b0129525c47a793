//! Choosing a fluid's time step, shortening it as the flow speeds up, and going back when a run goes wrong.

use bevy_ecs::query::QueryData;
use piola_core::prelude::*;
use piola_core::{BodyReport, StaticRamp};
use piola_solid::control::Solid;
use serde::{Deserialize, Serialize};

use crate::boundaries::Gauges;
use crate::collision::SOUND_SPEED;
use crate::components::Fluid;
use crate::drive::{Forecast, IMBALANCE};
use crate::problem::Problem;
use crate::step::Flow;

/// The most viscosity in the lattice's units. With more, the fluid would slip at walls.
const MOST_VISCOSITY: f64 = 1.0 / 6.0;
/// The most that sound may lag across the fluid, in radians of its conditions; and the most that this may shorten the step.
const MOST_LAG: (f64, f64) = (0.2, 10.0);
/// Conditions come on over this many crossings of sound, which leaves the standing waves of a pipe at rest.
const START_UP: f64 = 6.0;
/// At the first of these multiples of the chosen Mach number, the step is shortened to give the second.
const SHORTENING: (f64, f64) = (2.0, 1.5);
/// No state with a higher Mach number stands.
const HIGHEST_MACH: f64 = 0.5;
/// The step is halved at most so often, and may become so many times shorter in all.
const MOST_RETRIES: u32 = 4;
const MOST_SHORTENING: f64 = 1000.0;
/// Solids are taken to move at this share of the speed of their shear waves, if nothing else moves the fluid.
const STIRRING: f64 = 0.07;
const AUDIT_EVERY: u64 = 256;
/// A result is doubtful above this error from compressibility, or this Reynolds number of a cell.
const COMPRESSIBILITY_LIMIT: f64 = 0.05;
const CELL_REYNOLDS_LIMIT: f64 = 60.0;

/// What an audit finds, in the scene's units. Means are over the nodes that no solid covers.
#[derive(Clone, Copy, Debug, Default)]
struct Survey {
    speed: f64,
    fastest_node: u32,
    mean_square_speed: f64,
    mean_square_shear_rate: f64,
    /// Of the pressure that compresses it.
    mean_square_pressure: f64,
}

/// The extremes of a run so far. Energies are per mass.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Record {
    speed: f64,
    mach: f64,
    density_change: f64,
    kinetic_energy: f64,
    acoustic_energy: f64,
    dissipated_energy: f64,
}

#[derive(Component, Debug)]
pub(crate) struct Guard {
    audit: PassId,
    /// Copies the state to the last good one, and back.
    backup: [PassId; 2],
    seed: PassId,
    survey: Survey,
    record: Record,
    good_time: f64,
    first_step: f64,
    /// The Mach number that the first step was chosen for.
    mach: f64,
    retries: u32,
    /// Whether this sync has started the populations afresh.
    pub restarted: bool,
    /// The undeformed point of a wall that has moved too fast for the lattice, and its speed.
    pub outrun_at: Option<(glam::DVec3, f64)>,
    /// The speed that solids may stir it to.
    stirring: f64,
}

#[derive(QueryData)]
#[query_data(mutable)]
pub(crate) struct Guarded {
    pub name: &'static Name,
    pub guard: &'static mut Guard,
    pub engine: &'static mut Engine,
    pub clock: &'static mut Clock,
    pub flow: &'static Flow,
    pub problem: &'static Problem,
    pub mesh: &'static Discretization,
}

pub(crate) fn plugin(app: &mut App) {
    app.set_up(SetupSet::Compose, compose);
    app.set_up(SetupSet::Initialize, begin);
    app.add_to(SyncSet::Prepare, "fluids", survey).add_to(SyncSet::Check, "fluids", check);
    app.add_to(CheckpointSet::Keep, "fluids", keep);
    app.add_to(FinishSet::Restore, "fluids", judge);
}

fn compose(mut commands: Commands, mut fluids: Query<(Entity, &Flow, &Problem, &mut Engine)>) {
    for (body, Flow { state, set, .. }, problem, mut engine) in &mut fluids {
        let (square, pressure) =
            (state.velocity.dot(state.velocity), state.pressure - state.level.expr());
        let in_fluid = |value: Expr| state.is_covered().select(0.0, value);
        let sums = [
            Expr::one(),
            square,
            state.shear_rate * state.shear_rate,
            pressure,
            pressure * pressure,
        ];
        let audit =
            Pass::new("audit", Domain::NODES).max(in_fluid(square)).sum(&sums.map(in_fluid));
        let start =
            [vec![problem.initial_pressure], problem.initial_velocity.entries(set.dim)].concat();
        commands.entity(body).insert(Guard {
            audit: engine.declare(audit),
            backup: engine.backup(state.field),
            seed: engine.declare(Pass::new("start", Domain::NODES).store(state.field, &start)),
            survey: Survey::default(),
            record: Record::default(),
            good_time: 0.0,
            first_step: 0.0,
            mach: 0.0,
            retries: 0,
            restarted: false,
            outrun_at: None,
            stirring: 0.0,
        });
    }
}

impl GuardedItem<'_, '_> {
    pub fn sound_speed(&self) -> f64 {
        SOUND_SPEED * self.mesh.spacing() / self.clock.dt()
    }

    /// Starts the populations from the state in the fields, with a new time step.
    fn restart(&mut self, step: f64, report: &mut BodyReport<'_>) {
        self.clock.set_time_step(step);
        self.engine.follow(&self.clock);
        self.engine.record_all(&[self.flow.state.differentiate, self.flow.populate]);
        self.guard.restarted = true;
        report.note("time_step", self.clock.dt());
        report.note("sound_speed", self.sound_speed());
    }

    /// Goes back to the start of the run.
    pub fn start_again(&mut self, report: &mut BodyReport<'_>) {
        let step = self.clock.dt();
        self.clock.rewind(0.0, step);
        self.engine.record_all(&[self.guard.seed, self.guard.backup[0]]);
        (self.guard.good_time, self.guard.record, self.guard.outrun_at) =
            (0.0, Record::default(), None);
        self.restart(step, report);
    }

    fn cell_reynolds(&self, speed: f64) -> f64 {
        speed * self.mesh.spacing() / self.problem.kinematic_viscosity
    }

    /// Goes back to the last good state, with half the time step or one that suits a `speed`.
    fn recover(&mut self, place: glam::DVec3, speed: f64, report: &mut BodyReport<'_>) -> Result {
        let time = self.clock.time();
        let (step, gives_up) = (self.clock.dt(), self.guard.retries == MOST_RETRIES);
        self.engine.record(self.guard.backup[1]);
        self.clock.rewind(self.guard.good_time, step);
        let suited = SOUND_SPEED * self.mesh.spacing() * self.guard.mach / speed;
        self.guard.first_step = self.guard.first_step.min(suited);
        self.restart(suited.min(0.5 * step), report);
        let when = self.clock.end().map_or(String::new(), |_| format!(" at t = {time:.4e}"));
        let trouble = format!("the flow became unstable near {}{when}", self.mesh.describe(place));
        if gives_up {
            let reynolds = self.cell_reynolds(self.guard.record.speed);
            let message = format!(
                "{trouble}, and shorter time steps did not help. The results hold the last good state"
            );
            let help = format!(
                "lower the spacing, as a cell's Reynolds number is {reynolds:.0}; or move an outlet away from vortices and backflow"
            );
            return Err(Error::run(message, help));
        }
        tracing::info!("{trouble}; trying again with a shorter time step");
        self.guard.retries += 1;
        report.note("retries", self.guard.retries.into());
        Ok(())
    }

    fn examine(&mut self, report: &mut BodyReport<'_>) -> Result {
        let (survey, sound, time) = (self.guard.survey, self.sound_speed(), self.clock.time());
        let (mach, wanted, is_motion) =
            (survey.speed / sound, self.guard.mach, self.clock.end().is_some());
        let density_change =
            survey.mean_square_pressure.sqrt() / (self.problem.density * sound * sound);
        self.guard.restarted = false;
        self.clock.sync_within(AUDIT_EVERY);
        if let Some((place, speed)) = self.guard.outrun_at.take() {
            return self.recover(place, speed.min(self.guard.stirring), report);
        }
        if !(mach < HIGHEST_MACH && density_change.is_finite())
            || self.clock.dt() * MOST_SHORTENING < self.guard.first_step
        {
            return self.recover(self.mesh.lattice.position(survey.fastest_node), 0.0, report);
        }
        self.engine.record(self.guard.backup[0]);
        let (record, interval) = (self.guard.record, time - self.guard.good_time);
        self.guard.good_time = time;
        self.guard.record = Record {
            speed: record.speed.max(survey.speed),
            mach: record.mach.max(mach),
            density_change: record.density_change.max(density_change),
            kinetic_energy: record.kinetic_energy.max(0.5 * survey.mean_square_speed),
            acoustic_energy: record.acoustic_energy.max(0.5 * (density_change * sound).powi(2)),
            dissipated_energy: record.dissipated_energy
                + self.problem.kinematic_viscosity * survey.mean_square_shear_rate * interval,
        };
        report.note("mach", self.guard.record.mach);
        report.note("cell_reynolds", self.cell_reynolds(self.guard.record.speed));
        if is_motion {
            report.note("compressibility_error", self.guard.record.compressibility_error());
        }
        // The density of a steady flow does not enter it.
        let excess =
            mach.max(if is_motion { SHORTENING.0 * density_change.sqrt() / 1.5 } else { 0.0 })
                / wanted;
        if excess > SHORTENING.0 && self.clock.end() != Some(time) {
            let step = self.clock.dt() * SHORTENING.1 / excess;
            self.restart(step, report);
        }
        Ok(())
    }
}

impl Record {
    /// The largest of the squared Mach number, the change of density, and the share of the energy that has gone into compression.
    fn compressibility_error(&self) -> f64 {
        let share = self.acoustic_energy / (self.kinetic_energy + self.dissipated_energy);
        (self.mach * self.mach).max(self.density_change).max(share)
    }
}

/// The speed of sound nearest the `usual` one, and not below `least`, at which a solid takes whole steps of its own choice in each of the
/// fluid's. At `single` it takes one. Shorter steps would cost it time and damp it more.
fn fitted(usual: f64, least: f64, single: f64) -> f64 {
    let count = (single / usual).floor();
    let [faster, slower] = [count, count + 1.0].map(|it| single / it);
    match count {
        0.0 => usual,
        _ if slower >= least && usual * usual < faster * slower => slower,
        _ => faster,
    }
}

fn begin(
    mut report: ResMut<Report>,
    mut fluids: Query<(Guarded, &Fluid, Option<&mut StaticRamp>)>,
    mut solids: Query<Solid, Without<Guard>>,
) -> Outcome {
    let shear_speed = solids.iter_mut().map(|it| it.scale().shear_speed).reduce(f64::min);
    let solid_step = solids.iter().map(|it| it.clock.dt()).reduce(f64::min);
    for (mut fluid, given, ramp) in &mut fluids {
        let is_mach_given = given.mach.is_some();
        let (GuardedItem { name, flow, problem, mesh, .. }, end) = (&fluid, fluid.clock.end());
        let (name, flow, problem, spacing, length) =
            (*name, *flow, *problem, mesh.spacing(), mesh.length());
        let forecast = Forecast { name, flow, problem, length, has_solids: shear_speed.is_some() };
        let drive = forecast.drive(end, ramp.as_deref(), &mut fluid.engine)?;
        fluid.guard.stirring = STIRRING * shear_speed.unwrap_or(0.0);
        let for_mach =
            if drive.speed > 0.0 { drive.speed } else { fluid.guard.stirring } / problem.mach;
        let for_lag = (drive.frequency * length / MOST_LAG.0).min(MOST_LAG.1 * for_mach);
        let for_viscosity = SOUND_SPEED * problem.kinematic_viscosity / (MOST_VISCOSITY * spacing);
        let least = for_viscosity.max(if end.is_some() { for_lag } else { 0.0 });
        let usual = for_mach.max(least);
        let sound = match solid_step.filter(|_| !is_mach_given) {
            Some(step) => fitted(usual, least, SOUND_SPEED * spacing / step),
            None => usual,
        };
        fluid.guard.mach = problem.mach * (usual / sound).max(1.0);

        let (mut report, start_up) = (report.about(name), START_UP * length / sound);
        if let Some(mut ramp) = ramp {
            ramp.set_duration(&mut fluid.engine, start_up);
        } else if drive.starts_suddenly && problem.initial_velocity == Vector::default() {
            fluid.engine.set(problem.start_up, start_up);
            report.warn(format!(
                "the fluid starts at rest and its conditions do not, so they come on gradually until t = {start_up:.3e}; give them a ramp of your own, or the fluid an InitialVelocity"
            ));
        }
        let seed = [fluid.guard.seed, fluid.guard.backup[0]];
        fluid.engine.record_all(&seed);
        fluid.restart(SOUND_SPEED * spacing / sound, &mut report);
        fluid.guard.first_step = fluid.clock.dt();
    }
    Ok(())
}

fn survey(mut fluids: Query<(&mut Guard, &mut Engine, &Flow, &Problem), With<Active>>) -> Outcome {
    for (mut guard, mut engine, Flow { state, .. }, problem) in &mut fluids {
        engine.record(guard.audit);
        let totals = engine.totals(guard.audit)?;
        let [square, shear, pressure, variance] =
            [2, 3, 4, 5].map(|k| totals[k].value / totals[1].value.max(1.0));
        // Curved walls leak a little, which shifts the pressure of a closed fluid and nothing else.
        let drift = if problem.is_open() || state.covered.is_some() || !pressure.is_finite() {
            0.0
        } else {
            pressure
        };
        let level = state.level.expr().evaluate(|symbol| engine.value_of(symbol));
        engine.set(state.level, level + drift);
        guard.survey = Survey {
            speed: totals[0].value.sqrt(),
            fastest_node: totals[0].element,
            mean_square_speed: square,
            mean_square_shear_rate: shear,
            mean_square_pressure: (variance - drift * drift).abs(),
        };
    }
    Ok(())
}

fn check(mut report: ResMut<Report>, mut fluids: Query<Guarded, With<Active>>) -> Outcome {
    for mut fluid in &mut fluids {
        let name = fluid.name;
        fluid.examine(&mut report.about(name))?;
    }
    Ok(())
}

fn judge(mut report: ResMut<Report>, mut fluids: Query<(Guarded, &Gauges)>) {
    for (fluid, gauges) in &mut fluids {
        let (mut report, record) = (report.about(fluid.name), fluid.guard.record);
        let (error, reynolds) = (record.compressibility_error(), fluid.cell_reynolds(record.speed));
        if error > COMPRESSIBILITY_LIMIT && fluid.clock.end().is_some() {
            let mach = fluid.problem.mach * (0.5 * COMPRESSIBILITY_LIMIT / error).sqrt();
            report.warn(format!("the lattice's compressibility may cause an error of {:.0} %; give the Fluid `mach: {mach:.1e}`", 100.0 * error));
        }
        let [net, gross] = gauges.outflow;
        if fluid.clock.end().is_none()
            && net.abs() > (IMBALANCE * gross).max(0.5 * record.speed * fluid.mesh.face_area())
        {
            report.warn(format!("the flow rates are out of balance by {:.0} %, so this is no steady flow; give each piece of the fluid an outlet, or lower the spacing", 100.0 * net.abs() / gross));
        }
        if reynolds > CELL_REYNOLDS_LIMIT {
            report.warn(format!("the Reynolds number of a cell reaches {reynolds:.0}, so boundary layers and small vortices are not resolved; compare with a finer lattice"));
        }
    }
}

fn keep(mut fluids: Query<(&mut Archive, &mut Guard)>) {
    for (mut archive, mut guard) in &mut fluids {
        keep!(archive, "fluid", guard: record, good_time, retries);
    }
}
