//! Keeping the lattice faster than the body's waves, and going back when a run goes wrong.

mod audit;
mod loads;
mod stiff_pieces;
pub(crate) mod stiffness_limit;

use piola_core::BodyReport;
use piola_core::prelude::*;

pub(crate) use self::audit::Trouble;
use self::audit::{Audit, Fastest};
use self::loads::Formulas;
use self::stiffness_limit::StiffnessLimit;
use crate::model::Model;
use crate::scheme::Settings;
use crate::step::{Initial, Passes};
use crate::surface::Surface;

/// The squared wave speed that springs stand for, for each time that they are as stiff as a cell. They tremble at half of it.
pub(crate) const SPRING_MARGIN: f64 = 1.4;
/// The lattice speed over that of the fastest wave, in 2D and 3D. The bulk needs 2 and 3.
const MARGIN: [f64; 2] = [3.1, 4.1];

/// The same where the populations carry the stress. No node may be stiffer than they are even in a
/// change of volume, which needs `D √D`.
const BONDED_MARGIN: [f64; 2] = [3.3, 6.05];

fn margin(model: &Model) -> f64 {
    (if model.carries_stress() { BONDED_MARGIN } else { MARGIN })[model.dim - 2]
}

/// The lattice speed is raised when this share of the margin is left.
const LEAST_MARGIN: f64 = 0.87;

/// The most that waves may speed up before the material counts as crushed.
const MOST_STIFFENING: f64 = 30.0;

/// The share of one time step below which the numbers of a run would underflow.
const SHORTEST_RUN: f64 = 1e-15;

/// The steps between audits, unless the run's controller asks for more.
const AUDIT_EVERY: u64 = 96;

/// The Newton steps that find the relaxed strains of a state from nothing.
const FRESH_ITERATIONS: usize = 20;
/// By then the lattice is three times as fast, and more would not help.
const MOST_RETRIES: u32 = 5;
/// Each attempt to converge is long, and a faster lattice seldom cures drift.
const MOST_STATIC_RETRIES: u32 = 2;
/// What each retry multiplies the margin by: enough to tell, at a quarter more steps.
const RETRY_MARGIN: f64 = 1.25;
/// What has gone wrong this often gets the most robust form of the scheme, which costs accuracy.
const RETRIES_BEFORE_DISSIPATION: u32 = 2;
/// The share of the over-relaxation that each such retry gives up.
const RETRY_DISSIPATION: f64 = 0.25;

#[derive(Component, Debug)]
pub(crate) struct Guard {
    audit: Audit,
    formulas: Formulas,
    initial: Initial,
    /// The displacement of the last good state.
    pub kept: Field,
    keep: Vec<PassId>,
    restore: Vec<PassId>,
    /// Puts the scene's initial state in the fields.
    seed: Vec<PassId>,
    /// Finds the hoop strain, and those that nodes solve for, from nothing.
    pub relax: Vec<PassId>,
    /// The speed that the stiffest springs on the surface stand for.
    pub least_speed: f64,
    /// What the lattice speed is a multiple of, so that whole steps fill each of another body's. Zero if it is free.
    pace: f64,
    good_time: f64,
    rest_speed: f64,
    lattice_speed: f64,
    margin: f64,
    omega: [f64; 2],
    /// What [`Dissipation::set`](crate::dissipation::Dissipation::set) was last given.
    slowing: f64,
    level: f64,
    pub retries: u32,
    /// Trouble that the static controller has found.
    pub reported: Option<Trouble>,
    /// Whether this sync has started the populations afresh.
    pub restarted: bool,
}

pub(crate) fn compose(
    mut commands: Commands,
    mut bodies: Query<(
        Entity,
        &mut Engine,
        &Model,
        (&Passes, &Surface),
        &Settings,
        &crate::Mechanics,
    )>,
    owners: Query<(&Name, Option<&piola_core::BoundaryBit>)>,
) {
    for (body, mut engine, model, (passes, surface), settings, mechanics) in &mut bodies {
        let dim = model.dim;
        let [kept, kept_velocity] = ["good displacement", "good velocity"]
            .map(|name| engine.field(name, Domain::NODES, dim));
        let keep = Pass::new("keep", Domain::NODES)
            .store(kept, &model.displacement.rows())
            .store(kept_velocity, &model.velocity.rows());
        let restore = Pass::new("start", Domain::NODES)
            .store(model.displacement, &kept.rows())
            .store(model.travel, &kept.rows())
            .store(model.velocity, &kept_velocity.rows())
            .store(
                model.gradient,
                &model.grad(&engine, kept.vector(), Matrix::default()).entries(dim),
            );
        let (mut keep, mut restore, mut seed) =
            (vec![engine.declare(keep)], vec![engine.declare(restore)], vec![passes.initial.seed]);
        for (field, start) in &mechanics.internal_variables {
            let ([out, back], domain) = (engine.backup(*field), engine.domain(*field));
            keep.push(out);
            restore.push(back);
            seed.push(engine.declare(Pass::new("start", domain).store(*field, start)));
        }
        let afresh =
            |&[forget, renew]: &[PassId; 2]| [forget].into_iter().chain([renew; FRESH_ITERATIONS]);
        let hoop = model.hoop.map(|it| {
            engine.declare(
                Pass::new("start", Domain::NODES)
                    .store(it.field, &[it.of(model.displacement.vector())]),
            )
        });
        let relax: Vec<PassId> =
            hoop.into_iter().chain(model.matter.relax.iter().flat_map(afresh)).collect();
        restore.extend(relax.iter().chain([&surface.link_loads.clear]));
        seed.extend(relax.iter().chain([&surface.link_loads.clear]));
        commands.entity(body).insert(Guard {
            audit: Audit::new(model, &mut engine),
            formulas: Formulas::new(mechanics, &owners),
            initial: passes.initial,
            kept,
            keep,
            restore,
            seed,
            relax,
            least_speed: 0.0,
            pace: 0.0,
            good_time: 0.0,
            rest_speed: 0.0,
            lattice_speed: 0.0,
            margin: margin(model),
            omega: match settings.bonded_omega.filter(|_| model.matter.phases.len() > 1) {
                Some(omega) => [omega; 2],
                None => [settings.omega, settings.surface_omega],
            },
            slowing: 1.0,
            level: 1.0,
            retries: 0,
            reported: None,
            restarted: false,
        });
    }
}

/// What the guard acts on.
pub(crate) struct Levers<'a> {
    pub engine: &'a mut Engine,
    pub clock: &'a mut Clock,
    pub report: BodyReport<'a>,
    pub model: &'a Model,
    pub mesh: &'a Discretization,
    pub settings: &'a Settings,
    pub limit: Option<&'a mut StiffnessLimit>,
}

type Guarded<'a> = (
    &'a Name,
    &'a mut Guard,
    &'a mut Engine,
    &'a mut Clock,
    (&'a Model, &'a Discretization, &'a Settings),
    Option<&'a mut StiffnessLimit>,
);

/// Lets the guard of each active body act.
fn for_each(
    report: &mut Report,
    bodies: &mut Query<Guarded<'static>, With<Active>>,
    action: fn(&mut Guard, &mut Levers<'_>, &str) -> Result,
) -> Outcome {
    for (name, mut guard, mut engine, mut clock, (model, mesh, settings), limit) in bodies {
        let mut levers = Levers {
            engine: &mut engine,
            clock: &mut clock,
            report: report.about(name),
            model,
            mesh,
            settings,
            limit: limit.map(|it| it.into_inner()),
        };
        action(&mut guard, &mut levers, name)?;
    }
    Ok(())
}

impl Levers<'_> {
    fn place(&self, trouble: Trouble) -> String {
        self.mesh.describe(self.mesh.lattice.position(trouble.node()))
    }
}

impl Guard {
    /// Starts the populations from the state in the fields, at a new lattice speed.
    fn restart(&mut self, speed: f64, levers: &mut Levers<'_>) {
        let Levers { engine, clock, report, model, settings, .. } = levers;
        let speed =
            if settings.lattice_speed.is_some() { speed } else { Guard::paced(speed, self.pace) };
        (self.lattice_speed, self.restarted) = (speed, true);
        clock.set_time_step(model.scale.length / speed);
        engine.follow(clock);
        model.omega.iter().zip(self.omega).for_each(|(&uniform, omega)| engine.set(uniform, omega));
        engine.set(model.high_order, f64::from(self.retries < RETRIES_BEFORE_DISSIPATION));
        engine.record(self.initial.populate);
        report.note("lattice_speed", model.scale.length / clock.dt());
        report.note("time_step", clock.dt());
        report.note("omega", self.omega[0]);
        report.note("surface_omega", self.omega[1]);
    }

    /// Suits the dissipation to a sound state, and to the lattice speed.
    fn adapt(&mut self, fastest: Fastest, speed: f64, levers: &mut Levers<'_>) {
        let Levers { engine, model, settings, .. } = levers;
        let needed = margin(model) * fastest.speed.max(self.least_speed);
        let viscosity = |omega: f64| (1.0 / omega - 0.5).max(f64::EPSILON);
        let thickening = viscosity(self.omega[0]) / viscosity(settings.omega);
        self.slowing = (needed / speed).min(1.0).powi(2) / thickening;
        let level =
            if self.retries > 0 { 1.0 } else { model.dissipation.level_for(fastest.stress) };
        self.level = self.level.max(level);
        model.dissipation.set(self.slowing, self.level, engine);
    }

    /// The fastest wave that the present time step bears.
    pub fn borne_speed(&self) -> f64 {
        self.lattice_speed / self.margin
    }

    /// Makes ready for springs on the surface that stand for a speed.
    pub fn expect_springs(&mut self, speed: f64, model: &Model, engine: &mut Engine) {
        (self.least_speed, self.level) = (self.least_speed.max(speed), 1.0);
        model.dissipation.set(self.slowing, self.level, engine);
    }

    fn paced(speed: f64, pace: f64) -> f64 {
        if pace > 0.0 { pace * (speed / pace * (1.0 - 1e-12)).ceil() } else { speed }
    }

    fn is_off_pace(&self) -> bool {
        Guard::paced(self.lattice_speed, self.pace) != self.lattice_speed
    }

    /// Asks for a multiple of this lattice speed, and says whether the present one is none.
    pub fn keep_pace(&mut self, speed: f64) -> bool {
        self.pace = speed;
        self.is_off_pace()
    }

    /// Whether the state in the fields would pass the audit.
    pub fn is_sound(&mut self, engine: &mut Engine) -> Result<bool> {
        Ok(self.judge(engine)?.is_ok())
    }

    /// Goes on at rest at some time from a state that has been put in the fields, if that is sound.
    pub fn adopt(&mut self, time: f64, levers: &mut Levers<'_>) -> Result<bool> {
        levers.clock.skip_to(time);
        levers.engine.follow(levers.clock);
        levers.engine.record_all(&[self.initial.halt, self.initial.forget]);
        levers.engine.record_all(&self.relax);
        let Ok(fastest) = self.audit.run(levers.engine)? else { return Ok(false) };
        // However stiff an equilibrium is, it has not run away.
        self.rest_speed = self.rest_speed.max(2.0 * fastest.speed / MOST_STIFFENING);
        let speed = self.margin * fastest.speed.max(self.least_speed);
        self.adapt(fastest, speed, levers);
        self.restart(speed, levers);
        Ok(true)
    }

    fn judge(&mut self, engine: &mut Engine) -> Result<Result<Fastest, Trouble>> {
        let verdict = self.audit.run(engine)?.and_then(|fastest| {
            match fastest.speed > MOST_STIFFENING * self.rest_speed {
                true => Err(Trouble::TooStiff(fastest.node)),
                false => Ok(fastest),
            }
        });
        Ok(verdict.and_then(|fastest| self.reported.take().map_or(Ok(fastest), Err)))
    }

    /// Goes back to the start with stiffer parts, which is no retry: the scheme has done nothing wrong.
    pub fn start_again(&mut self, levers: &mut Levers<'_>) -> Result {
        let dt = levers.clock.dt();
        levers.clock.rewind(0.0, dt);
        levers.engine.follow(levers.clock);
        levers.engine.record(self.initial.forget);
        (self.good_time, self.reported) = (0.0, None);
        start(self, levers, "")
    }

    /// Tries again with a faster lattice and more dissipation: first from the last good state, and
    /// then from the start, since that state may already hold the seed of the trouble.
    fn recover(&mut self, trouble: Trouble, levers: &mut Levers<'_>) -> Result {
        let span = [self.good_time, levers.clock.time()];
        let bad_load = levers.clock.end().and_then(|_| self.formulas.blame(span, levers.mesh));
        if let Some(limit) = levers.limit.as_mut().filter(|it| it.is_active() && bad_load.is_none())
        {
            limit.raise(levers.engine);
            return self.start_again(levers);
        }
        let (time, (what, remedy), place) =
            (levers.clock.time(), trouble.words(), levers.place(trouble));
        // The time of a static run means nothing to its user.
        let when = match (levers.clock.load_step(), levers.clock.end()) {
            (Some((factor, _)), _) => format!("on the way to the load step t = {factor:.4}"),
            (None, None) => "on the way to equilibrium".to_string(),
            _ => format!("at t = {time:.4e}"),
        };
        let dt = levers.clock.dt();
        levers.engine.record_all(&self.restore);
        levers.engine.record(self.initial.forget);
        levers.clock.rewind(self.good_time, dt);
        self.reported = None;
        if let Some(error) = bad_load {
            self.restart(self.lattice_speed, levers);
            return Err(error);
        }
        let most = if matches!(trouble, Trouble::NotConverging(_)) {
            MOST_STATIC_RETRIES
        } else {
            MOST_RETRIES
        };
        if self.retries >= most || levers.settings.lattice_speed.is_some() {
            self.restart(self.lattice_speed, levers);
            let tried = match self.retries {
                0 => "the scene fixes the lattice speed, so nothing else was tried".to_string(),
                retries => format!("{retries} retries with a faster lattice did not help"),
            };
            let message = format!(
                "{what} near {place} {when}; {tried}. The results hold the last good state"
            );
            return Err(Error::run(message, remedy));
        }
        self.retries += 1;
        self.margin *= RETRY_MARGIN;
        self.omega = self.omega.map(|omega| {
            omega
                - RETRY_DISSIPATION
                    * (omega - 1.0).max(0.0)
                    * f64::from(self.retries >= RETRIES_BEFORE_DISSIPATION)
        });
        let mut verdict = self.audit.run(levers.engine)?;
        if self.retries.is_multiple_of(2) || verdict.is_err() {
            levers.clock.rewind(0.0, dt);
            levers.engine.follow(levers.clock);
            levers.engine.record_all(&[&self.seed[..], &self.keep].concat());
            verdict = self.audit.run(levers.engine)?;
            self.good_time = 0.0;
        }
        let speed = self.margin
            * verdict.map_or(self.rest_speed, |fastest| fastest.speed.max(self.least_speed));
        tracing::info!("{what} near {place} {when}; trying again with a faster lattice");
        verdict.into_iter().for_each(|fastest| self.adapt(fastest, speed, levers));
        self.restart(speed, levers);
        if self.retries == RETRIES_BEFORE_DISSIPATION {
            levers.report.warn(format!("the run needed more dissipation near {place}, which costs accuracy; check the result on a finer lattice"));
        }
        levers.report.note("retries", self.retries.into());
        Ok(())
    }
}

pub(crate) fn begin(
    mut report: ResMut<Report>,
    mut bodies: Query<Guarded<'static>, With<Active>>,
) -> Outcome {
    for_each(&mut report, &mut bodies, start)
}

pub(crate) fn check(
    mut report: ResMut<Report>,
    mut bodies: Query<Guarded<'static>, With<Active>>,
) -> Outcome {
    for_each(&mut report, &mut bodies, |guard, levers, _| examine(guard, levers))
}

fn start(guard: &mut Guard, levers: &mut Levers<'_>, body: &str) -> Result {
    if let Some(limit) = &mut levers.limit {
        // Springs may need a fast lattice anyway.
        limit.raise_to((guard.least_speed / levers.model.scale.speed).powi(2), levers.engine);
    }
    levers.engine.record_all(&[&guard.seed[..], &guard.keep].concat());
    let fastest = match guard.audit.run(levers.engine)? {
        Ok(fastest) => fastest,
        Err(trouble) => {
            let message =
                format!("at the start {} near {}", trouble.words().0, levers.place(trouble));
            return Err(Error::input(
                message,
                "check the initial state and the material's constants",
            )
            .of_entity(body));
        }
    };
    (guard.rest_speed, guard.level) = (fastest.speed.max(guard.least_speed), 0.0);
    let speed = levers.settings.lattice_speed.unwrap_or(guard.margin * guard.rest_speed);
    let step = levers.model.scale.length / speed;
    if let Some(end) = levers.clock.end().filter(|&end| end < SHORTEST_RUN * step) {
        let message = format!("the run ends at t = {end:e}, where one time step takes {step:.3e}");
        let help = "give a later end, and check its unit";
        return Err(Error::input(message, help).of_part("run").near("until"));
    }
    guard.adapt(fastest, speed, levers);
    if speed < LEAST_MARGIN * guard.margin * guard.least_speed {
        levers.report.warn("the lattice speed that the scene fixes is too low for its contact or its springs, whose forces may be far wrong");
    }
    levers.report.note("wave_speed", guard.rest_speed);
    guard.restart(speed, levers);
    Ok(())
}

fn examine(guard: &mut Guard, levers: &mut Levers<'_>) -> Result {
    guard.restarted = false;
    match guard.judge(levers.engine)? {
        Ok(fastest @ Fastest { speed, .. }) => {
            levers.engine.record_all(&guard.keep);
            guard.good_time = levers.clock.time();
            let running = levers.clock.end() != Some(levers.clock.time());
            let wanted = guard.margin * speed.max(guard.least_speed);
            if levers.settings.lattice_speed.is_some() {
                if guard.lattice_speed < levers.model.dim as f64 * speed {
                    levers.report.warn("the lattice speed that the scene fixes is below what the body's waves need");
                }
            } else if running
                && (guard.is_off_pace() || guard.lattice_speed < LEAST_MARGIN * wanted)
            {
                guard.restart(wanted, levers);
            }
            guard.adapt(fastest, guard.lattice_speed, levers);
        }
        Err(trouble) => guard.recover(trouble, levers)?,
    }
    if levers.clock.end().is_some() {
        levers.clock.sync_within(AUDIT_EVERY);
    }
    Ok(())
}

pub(crate) fn keep(
    mut report: ResMut<Report>,
    mut bodies: Query<(&mut Archive, Guarded<'static>)>,
) {
    for (mut archive, (name, mut guard, mut engine, mut clock, (model, mesh, settings), _)) in
        &mut bodies
    {
        keep!(archive, "guard", guard: good_time, rest_speed, lattice_speed, margin, omega, retries);
        // A checkpoint without a level was run with all the dissipation.
        let is_earlier = archive.is_loading() && archive.retired::<f64>("guard.level").is_none();
        if is_earlier {
            (guard.slowing, guard.level) = (1.0, 1.0);
        }
        archive.keep_added("guard.least_speed", &mut guard.least_speed);
        archive.keep_added("guard.pace", &mut guard.pace);
        archive.keep_added("guard.slowing", &mut guard.slowing);
        archive.keep_added("guard.level", &mut guard.level);
        model.dissipation.set(guard.slowing, guard.level, &mut engine);
        // Its populations also carry the gradient, so they start afresh from its fields.
        if is_earlier && model.carries_stress() {
            let faster = margin(model) / MARGIN[model.dim - 2];
            guard.margin *= faster;
            let speed = settings.lattice_speed.unwrap_or(faster * guard.lattice_speed);
            let (engine, clock, report) = (&mut *engine, &mut *clock, report.about(name));
            guard.restart(
                speed,
                &mut Levers { engine, clock, report, model, mesh, settings, limit: None },
            );
        }
    }
}
