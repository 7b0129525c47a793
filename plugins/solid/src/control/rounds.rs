//! Reaching equilibrium in rounds, once the loads stand still.
//!
//! A strong brake stops the short waves. What force is left then drives a slow creep, which shows
//! that force, and the [coarse model](crate::coarse) says where it leads. Each round goes there at once.

use piola_core::prelude::*;
use serde::{Deserialize, Serialize};

use crate::Mechanics;
use crate::coarse::{self, Coarse, Search};
use crate::model::Model;
use crate::scheme::Settings;
use crate::step::{Brake, Passes};
use crate::surface::Surface;

/// The brake's rate, over that at which shear waves cross a box of the coarse model.
const STRENGTH: f64 = 3.0;

/// The most of the motion that the brake takes in a step. More would lag too far behind.
const MOST_BRAKING: f64 = 0.1;

/// The times for which a round waits and then watches the creep, over the brake's own.
const TIMES: [f64; 2] = [3.5, 1.5];

/// A body of fewer boxes along it has no modes that are slow enough.
const LEAST_BOXES: f64 = 2.5;

/// Two rounds should leave less than this share of the error.
const SLOW: f64 = 0.3;

/// If they do not, the brake is eased by this factor, so that the lattice itself does more.
const EASING: f64 = 1.5;

/// The most steps of a watch, which must end before the clock would sync anyway.
const LONGEST_WATCH: u64 = 480;

const MOST_ROUNDS: u32 = 200;

/// An unstable state that is within this many times the tolerance is left to the plain damping, which
/// finds the way out as the body would.
const NEAR: f64 = 100.0;

/// What a round acts on.
#[derive(bevy_ecs::system::SystemParam)]
pub(super) struct Means<'w> {
    pub engine: ResMut<'w, Engine>,
    pub model: Res<'w, Model>,
    pub mesh: Res<'w, Discretization>,
    passes: ResMut<'w, Passes>,
    surface: Res<'w, Surface>,
    settings: Res<'w, Settings>,
}

/// What is made when the first round begins.
#[derive(Debug)]
struct Tools {
    coarse: Coarse,
    brake: Brake,
    /// Stores the mean unbalanced force since the last sync, times that time, in the brake's shift.
    creep: PassId,
}

/// A series of rounds under one load.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Series {
    /// The brake's rate, in the lattice's units.
    rate: f64,
    /// Whether the creep is being watched, and the step at which this part of the round is over.
    is_watching: bool,
    due: u64,
    /// The step from which a sync that comes early ends the watch, since the rest would be shorter.
    halfway: u64,
    rounds: u32,
    /// The errors that the last two rounds have found.
    errors: [f64; 2],
    search: Search,
}

#[derive(Resource, Debug)]
pub(super) struct Rounds {
    /// The change of the displacement, less rigid motion, and of the velocity since the last sync.
    change: [Vector; 2],
    is_loose: Vec<bool>,
    tools: Option<Tools>,
    series: Option<Series>,
    /// Whether they have failed, and are not tried again.
    has_failed: bool,
}

/// What a watch has seen.
pub(super) struct Creep {
    /// How long it took.
    pub elapsed: f64,
    /// The errors that the motion itself and the change of the reactions suggest.
    pub left: f64,
    pub forces: f64,
    /// The sum of the squared displacements.
    pub size: f64,
}

/// What a round has found.
pub(super) struct Finding {
    pub error: f64,
    /// That of the slowest mode, in the scene's units.
    pub frequency: f64,
}

impl Rounds {
    /// `None` where the coarse model would lack something, or the body is too small for it.
    pub fn new(
        change: [Vector; 2],
        is_loose: Vec<bool>,
        mechanics: &Mechanics,
        means: &Means<'_>,
    ) -> Option<Rounds> {
        let Means { model, mesh, surface, settings, .. } = means;
        let is_elastic = mechanics.remembered.is_empty()
            && model.matter.relax.is_none()
            && mesh.seams.is_empty();
        let repairs = (1..=4).contains(&settings.project_every)
            && settings.repair == 1.0
            && !settings.second_projection;
        let is_long = mesh.length() / mesh.spacing()
            >= LEAST_BOXES * coarse::likely_width(&mesh.lattice) as f64;
        (is_elastic
            && repairs
            && is_long
            && surface.mean_load.is_none()
            && mechanics.damping.is_none())
        .then_some(Rounds { change, is_loose, tools: None, series: None, has_failed: false })
    }

    /// A time in which shear waves cross two boxes.
    pub fn quick_time(mesh: &Discretization, model: &Model) -> f64 {
        2.0 * coarse::likely_width(&mesh.lattice) as f64 * mesh.spacing() / model.scale.shear_speed
    }

    /// The brake's rate in the scene's units, while it is on.
    pub fn rate(&self, model: &Model) -> Option<f64> {
        self.series.as_ref().map(|series| series.rate / model.scale.time())
    }

    fn make_tools(&mut self, means: &mut Means<'_>) {
        let Means { engine, model, mesh, surface, settings, .. } = means;
        if self.tools.is_none()
            && let Some(coarse) = Coarse::new(&self.is_loose, model, surface, mesh, engine)
        {
            let (brake, [moved, sped]) = (Brake::new(model, settings, engine), self.change);
            let creep = Pass::new("settling", Domain::NODES)
                .store(brake.shift, &(sped + moved * brake.rate.expr()).entries(model.dim));
            self.tools = Some(Tools { coarse, brake, creep: engine.declare(creep) });
        }
    }

    /// Takes the brake off. If it was on when something failed, it stays off.
    pub fn stop(&mut self, has_failed: bool, means: &mut Means<'_>) {
        self.has_failed |= has_failed && self.series.is_some();
        (self.series, means.passes.braking) = (None, None);
    }

    /// Puts the brake on if it is off, and asks for the sync that comes next. `restarted` says that
    /// the populations have started afresh.
    pub fn go_on(&mut self, restarted: bool, clock: &mut Clock, means: &mut Means<'_>) {
        if !self.has_failed {
            self.make_tools(means);
        }
        self.has_failed |= self.tools.is_none();
        let Some(Tools { coarse, brake, .. }) = self.tools.as_ref().filter(|_| !self.has_failed)
        else {
            return;
        };
        let (scale, is_new) = (means.model.scale, self.series.is_none());
        let step = clock.dt() / scale.time();
        let series = self.series.get_or_insert_with(|| {
            let rate = STRENGTH * scale.shear_speed / scale.speed / coarse.width() as f64;
            Series {
                rate: rate.min(MOST_BRAKING / step),
                errors: [f64::MAX; 2],
                ..Series::default()
            }
        });
        if is_new || restarted {
            means.engine.record(brake.reset);
        }
        if is_new
            || restarted
            || clock.step() >= if series.is_watching { series.halfway } else { series.due }
        {
            series.is_watching = !(is_new || restarted || series.is_watching);
            let [wait, watch] = TIMES.map(|time| (time / (series.rate * step)) as u64);
            let steps = if series.is_watching { watch.min(LONGEST_WATCH) } else { wait };
            (series.due, series.halfway) = (clock.step() + steps, clock.step() + steps / 2);
        }
        means.engine.set(brake.rate, series.rate);
        means.passes.braking.get_or_insert((*brake, false));
        clock.sync_within(series.due - clock.step());
    }

    /// Whether this sync ends a round.
    pub fn is_due(&self, clock: &Clock) -> bool {
        self.series
            .as_ref()
            .is_some_and(|series| series.is_watching && clock.step() >= series.halfway)
    }

    /// Ends a round, and prepares its shift. `None` means that the rounds have failed.
    pub fn correct(
        &mut self,
        Creep { elapsed, left, forces: reactions, size }: Creep,
        tolerance: f64,
        means: &mut Means<'_>,
    ) -> Result<Option<Finding>> {
        let (Some(Tools { coarse, brake, creep }), Some(series)) = (&self.tools, &mut self.series)
        else {
            return Ok(None);
        };
        let (engine, unit, dim) = (&mut *means.engine, means.model.scale.time(), means.model.dim);
        engine.record(*creep);
        let forces =
            coarse.forces(&engine.read_as(brake.shift, |value| (value * unit / elapsed) as f32)?);
        let Some(found) = series.search.propose(forces, coarse, engine)? else { return Ok(None) };
        let distance = if found.shift.size > 0.0 { (found.shift.size / size).sqrt() } else { 0.0 };
        let progress = distance.max(left).max(reactions);
        let error = progress.max(distance * found.doubt);
        let slowest = series.search.slowest.unwrap_or(found.frequency);
        // The body goes on creeping from the middle of the watch until the brake has stopped it.
        let lag = (0.5 * elapsed / unit + 1.0 / series.rate) / series.rate;
        let share = found.share.min(1.0 / (1.0 + lag * found.frequency.powi(2)));
        if found.is_linear
            && progress > SLOW * series.errors[0].max(series.errors[1])
            && error > tolerance
        {
            series.rate /= EASING;
        }
        (series.errors, series.rounds) = ([series.errors[1], progress], series.rounds + 1);
        let is_useless = series.rounds > MOST_ROUNDS || series.rate < coarse.crossing.max(slowest);
        if (is_useless && error > tolerance)
            || (series.search.is_steadied && error < NEAR * tolerance)
        {
            return Ok(None);
        }
        engine.write(brake.shift, |node, i| share * f64::from(found.shift.values[dim * node + i]));
        means.passes.braking = Some((*brake, true));
        Ok(Some(Finding { error: error.min(1.0), frequency: slowest / unit }))
    }
}

/// The tools are made after set-up, so a checkpoint does not know their fields.
pub(super) fn keep(
    mut archive: ResMut<Archive>,
    mut rounds: ResMut<Rounds>,
    mut means: Means<'_>,
) -> Outcome {
    let mut fields = (Vec::new(), Vec::new(), false);
    if let Some((brake, is_shifting)) = means.passes.braking {
        fields = (means.engine.read(brake.origin)?, means.engine.read(brake.shift)?, is_shifting);
    }
    archive.keep_added("rounds.fields", &mut fields);
    archive.keep_added("rounds.series", &mut rounds.series);
    archive.keep_added("rounds.has_failed", &mut rounds.has_failed);
    if let Some(rate) =
        rounds.series.as_ref().map(|series| series.rate).filter(|_| rounds.tools.is_none())
    {
        rounds.make_tools(&mut means);
        let (Some(Tools { brake, .. }), dim) = (&rounds.tools, means.model.dim) else {
            return Ok(());
        };
        for (field, values) in [(brake.origin, fields.0), (brake.shift, fields.1)] {
            means.engine.write(field, |node, i| values.get(dim * node + i).copied().unwrap_or(0.0));
        }
        means.engine.set(brake.rate, rate);
        means.passes.braking = Some((*brake, fields.2));
    }
    Ok(())
}
