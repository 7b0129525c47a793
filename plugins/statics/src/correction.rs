//! Coarse-grid correction, once the loads stand still.
//!
//! A strong damper stops the short waves. What force is left then drives a slow drift, which shows
//! that force, and the spline model says where it leads. Each correction goes there at once.

use piola_core::prelude::*;
use piola_solid::control::{Damper, SolidItem};
use piola_tangent::{Linearization, QuasiNewton, SplineModel, likely_width};
use serde::{Deserialize, Serialize};

/// The damper's rate, over that at which shear waves cross a box of the spline model.
const STRENGTH: f64 = 3.0;
/// The most of the motion that the damper takes in a step. More would lag too far behind.
const MOST_DAMPING: f64 = 0.1;
/// The times of smoothing and of watching the drift, over the damper's own.
const TIMES: [f64; 2] = [3.5, 1.5];
/// A body of fewer boxes along it has no modes that are slow enough.
const LEAST_BOXES: f64 = 2.5;
/// Two corrections should leave less than this share of the error.
const SLOW: f64 = 0.3;
/// If they do not, the damper is eased by this factor, so that the lattice itself does more.
const EASING: f64 = 1.5;
/// The most steps of a watch, which must end before the clock would sync anyway.
const LONGEST_WATCH: u64 = 480;
/// Ten usually do, so this many mean that they lead nowhere.
const MOST_CORRECTIONS: u32 = 200;
/// An unstable state that is within this many times the tolerance is left to dynamic relaxation, which
/// finds the way out as the body would.
const NEAR: f64 = 100.0;

/// What is made when the first correction begins.
#[derive(Debug)]
pub(crate) struct Tools {
    pub model: SplineModel,
    pub damper: Damper,
    /// Stores the mean unbalanced force since the last sync, times that time, in the damper's shift.
    drift: PassId,
}

/// The corrections under one load.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Series {
    /// The damper's rate, in the lattice's units.
    pub rate: f64,
    pub count: u32,
    /// The errors that the last two corrections have found.
    pub errors: [f64; 2],
    pub newton: QuasiNewton,
}

#[derive(Debug)]
pub(crate) struct Correction {
    /// The change of the displacement, less rigid motion, and of the velocity since the last sync.
    change: [Vector; 2],
    tools: Option<Tools>,
    /// There is one while the damper is on.
    pub series: Option<Series>,
    /// Whether they do not suit the body, or have failed and are not tried again.
    pub is_ruled_out: bool,
}

/// What a watch has seen.
pub(crate) struct Drift {
    /// How long it took.
    pub elapsed: f64,
    /// The error that the motion itself and the change of the reactions suggest.
    pub error: f64,
    /// The sum of the squared displacements.
    pub size: f64,
}

/// What a correction has found.
pub(crate) struct Finding {
    pub error: f64,
    /// That of the slowest mode, in the scene's units.
    pub frequency: f64,
}

/// A time in which shear waves cross two boxes.
pub(crate) fn quick_time(solid: &SolidItem<'_, '_>) -> f64 {
    2.0 * likely_width(&solid.mesh.lattice) as f64 * solid.mesh.spacing()
        / solid.scale().shear_speed
}

impl Tools {
    fn new([moved, sped]: [Vector; 2], solid: &mut SolidItem<'_, '_>) -> Option<Tools> {
        let (mesh, scale) = (solid.mesh, solid.scale());
        let body = Linearization {
            gradient: solid.gradient(),
            stress_change: &solid.stress_change(),
            supports: solid.supported_links(),
            is_loose: solid.loose_pieces(),
            crossing: scale.shear_speed * scale.time() / mesh.length(),
        };
        let (model, damper) =
            (SplineModel::new(&body, mesh, &mut solid.engine)?, solid.declare_damper());
        let drift = Pass::new("convergence", Domain::NODES)
            .store(damper.shift, &(sped + moved * damper.rate.expr()).entries(mesh.dim()));
        Some(Tools { model, damper, drift: solid.engine.declare(drift) })
    }
}

impl Correction {
    pub fn new(change: [Vector; 2], solid: &SolidItem<'_, '_>) -> Correction {
        let mesh = solid.mesh;
        let is_long =
            mesh.length() / mesh.spacing() >= LEAST_BOXES * likely_width(&mesh.lattice) as f64;
        let suits = solid.properties().has_tangent
            && solid.allows_damper()
            && solid.given_damping().is_none()
            && is_long;
        Correction { change, tools: None, series: None, is_ruled_out: !suits }
    }

    /// The tools, made when they are first asked for; none if corrections are ruled out.
    pub fn tools(&mut self, solid: &mut SolidItem<'_, '_>) -> Option<&Tools> {
        if !self.is_ruled_out && self.tools.is_none() {
            self.tools = Tools::new(self.change, solid);
            self.is_ruled_out = self.tools.is_none();
        }
        self.tools.as_ref().filter(|_| !self.is_ruled_out)
    }

    /// Puts the damper on, and returns the steps of smoothing and of a watch.
    pub fn engage(&mut self, solid: &mut SolidItem<'_, '_>) -> Option<[u64; 2]> {
        let (damper, width) = self.tools(solid).map(|tools| (tools.damper, tools.model.width()))?;
        let scale = solid.scale();
        let step = solid.clock.dt() / scale.time();
        if self.series.is_none() || solid.has_restarted() {
            solid.engine.record(damper.reset);
        }
        let series = self.series.get_or_insert_with(|| {
            let rate = STRENGTH * scale.shear_speed / scale.speed / width as f64;
            Series {
                rate: rate.min(MOST_DAMPING / step),
                errors: [f64::MAX; 2],
                ..Series::default()
            }
        });
        solid.engine.set(damper.rate, series.rate);
        solid.damper().get_or_insert((damper, false));
        let [smoothing, watch] = TIMES.map(|time| (time / (series.rate * step)) as u64);
        Some([smoothing, watch.min(LONGEST_WATCH)])
    }

    /// Takes the damper off. If it was on when something failed, it stays off.
    pub fn release(&mut self, has_failed: bool, solid: &mut SolidItem<'_, '_>) {
        self.is_ruled_out |= has_failed && self.series.is_some();
        (self.series, *solid.damper()) = (None, None);
    }

    /// Prepares the shift that ends a watch. `None` means that the corrections have failed.
    pub fn correct(
        &mut self,
        seen: Drift,
        tolerance: f64,
        solid: &mut SolidItem<'_, '_>,
    ) -> Result<Option<Finding>> {
        let (Some(Tools { model, damper, drift }), Some(series)) = (&self.tools, &mut self.series)
        else {
            return Ok(None);
        };
        let (unit, dim, engine) = (solid.scale().time(), solid.mesh.dim(), &mut *solid.engine);
        engine.record(*drift);
        let forces = model
            .forces(&engine.read_as(damper.shift, |value| (value * unit / seen.elapsed) as f32)?);
        let Some(found) = series.newton.propose(forces, model, engine)? else { return Ok(None) };

        let distance =
            if found.shift.size > 0.0 { (found.shift.size / seen.size).sqrt() } else { 0.0 };
        let progress = distance.max(seen.error);
        let error = progress.max(distance * found.doubt);
        // The body goes on drifting from the middle of the watch until the damper has stopped it.
        let lag = (0.5 * seen.elapsed / unit + 1.0 / series.rate) / series.rate;
        let share = found.share.min(1.0 / (1.0 + lag * found.frequency.powi(2)));
        if found.is_linear
            && progress > SLOW * series.errors[0].max(series.errors[1])
            && error > tolerance
        {
            series.rate /= EASING;
        }
        (series.errors, series.count) = ([series.errors[1], progress], series.count + 1);
        let is_useless =
            series.count > MOST_CORRECTIONS || series.rate < model.crossing().max(found.slowest);
        if (is_useless && error > tolerance) || (found.is_steadied && error < NEAR * tolerance) {
            return Ok(None);
        }
        engine.write(damper.shift, |node, i| share * f64::from(found.shift.values[dim * node + i]));
        *solid.damper() = Some((*damper, true));
        Ok(Some(Finding { error: error.min(1.0), frequency: found.slowest / unit }))
    }
}
