//! The two-grid cycle of the lattice and the spline model.
//!
//! The model predicts the equilibrium. Under a strong damper the lattice then finds what is too fine for the splines,
//! and the model restores the balance of the whole with that detail in place. Each result goes back to the lattice.

use std::cell::RefCell;

use piola_core::prelude::*;
use piola_core::{StaticRamp, Uniform};
use piola_geometry::Selection;
use piola_solid::control::{Damper, SolidItem};
use piola_tangent::{
    Assessment, Branch, Control, Equation, GridTransfer, Instability, Problem, SplineModel,
};
use serde::{Deserialize, Serialize};

use crate::arc_length::Path;
use crate::errors::Estimate;
use crate::imperfection::Flaw;
use crate::refinement::{LOCKED, Places, Refinement, SLACK};

/// The damper's rate, over that at which shear waves cross a box of the spline model.
const STRENGTH: f64 = 2.0;
/// The most of the motion that the damper takes in a step. More would lag too far behind.
const MOST_DAMPING: f64 = 0.1;
/// The time of smoothing, over the damper's own.
const SMOOTHING: f64 = 7.0;
/// Where smoothing would take more steps, a far stiffer material locks the lattice, which then has nothing to add.
const MOST_STEPS: u64 = 1500;
/// Splines are first refined under this share of the loads, where one step of Newton's method does.
const TRIAL_SHARE: f64 = 1e-3;
const TRIAL_TOLERANCE: f64 = 1e-2;
/// The lattice's detail is rough, but if it multiplies the misfit by more than this, it is noise.
const MOST_ROUGHENING: f64 = 10.0;
/// The cycles need not go on below this share of the estimated error if that is less than the second figure, nor beyond
/// this count.
const NEGLIGIBLE: f64 = 0.3;
const MOST_LEFT: f64 = 4e-3;
const MOST_CYCLES: u32 = 12;
/// All later cycles together move a body by about this share of one, however much less that has done than the one before.
const LATER_CYCLES: f64 = 0.5;
/// A corner that is pressed hard folds within boxes that are small enough. After that none is under this side in cells.
const UNFOLDED_SIDE: f64 = 2.0;
/// The tolerance of Newton's method rises with the estimated error, up to this.
const ROUGH: f64 = 1e-3;
/// Newton's method goes this far below the tolerance of the run.
pub(crate) const NEWTON_SHARE: f64 = 0.3;

/// The cycles under one load.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Cycles {
    pub count: u32,
    /// The misfit of the splines alone.
    misfit: f64,
    /// How far the last has moved the body.
    moved: f64,
    /// Whether the lattice's detail is of no use under this load.
    is_plain: bool,
    /// Whether more refinement is of none.
    is_exhausted: bool,
    /// Whether small boxes have folded, under this load or an earlier one.
    has_folded: bool,
    /// Whether the body has lost its stability, under this load or an earlier one.
    pub has_buckled: bool,
    /// Whether it is solved together with others that it may touch.
    pub is_joined: bool,
}

impl Cycles {
    /// Those of the next load.
    pub fn afresh(&self) -> Cycles {
        Cycles {
            moved: 1.0,
            has_folded: self.has_folded,
            has_buckled: self.has_buckled,
            is_joined: self.is_joined,
            ..Cycles::default()
        }
    }
}

pub(crate) struct Correction {
    pub problem: Problem,
    /// Made at the first prediction.
    pub model: Option<SplineModel>,
    transfer: GridTransfer,
    pub damper: Damper,
    pub cycles: Cycles,
    width: usize,
    pub refinement: Refinement,
    pub branch: Branch,
    pub path: Option<Path>,
    flaw: Option<Flaw>,
    /// The uniform of each control of the problem.
    controls: Vec<Uniform>,
    /// What the sync of another body has found for this one.
    pub delivery: Option<Delivery>,
}

/// What a solve of several bodies leaves for each.
pub(crate) enum Delivery {
    /// Its model is in equilibrium, and has moved so far.
    Solved(Box<Assessment>, f64),
    Failed,
}

/// What a prediction or a cycle has come to.
pub(crate) struct Finding {
    /// The relative distance from where the cycles would end, and whether they should.
    pub left: f64,
    pub is_final: bool,
    pub estimate: Estimate,
    pub instabilities: Vec<Instability>,
}

/// What a correction acts on.
pub(crate) struct Task<'a, 'w, 's> {
    pub solid: &'a mut SolidItem<'w, 's>,
    pub places: Places<'a>,
    pub ramp: &'a StaticRamp,
    pub report: &'a RefCell<&'w mut Report>,
    pub tolerance: f64,
    /// The time at which the loads stand still.
    pub time: f64,
}

impl Task<'_, '_, '_> {
    pub fn warn_of_instability(&self) {
        self.report.borrow_mut().about(self.solid.name).warn(format!(
            "the equilibrium is not stable, and no stable one was found, so {}; follow the motion with Dynamic", self.solid.clock.doubt()));
    }
}

/// The tolerance for a state that has some error anyway, in a run with this `tolerance`.
pub(crate) fn newton_tolerance(tolerance: f64, error: f64) -> f64 {
    NEWTON_SHARE * tolerance.max(0.5 * NEGLIGIBLE * error).min(ROUGH)
}

impl Correction {
    pub fn new(
        mut problem: Problem,
        refinement: Refinement,
        (branch, path, flaw): (Branch, Option<Path>, Option<Flaw>),
        solid: &mut SolidItem<'_, '_>,
    ) -> Correction {
        let mut controls = solid.controls();
        if let Some(Path { load_factor, .. }) = path {
            controls.push(load_factor);
            problem.controls.push(Control {
                symbol: load_factor.expr(),
                typical: 1.0,
                equation: Equation::Path,
            });
        }
        Correction {
            width: SplineModel::width_on(&solid.mesh.lattice),
            refinement: refinement.suited_to(&problem),
            problem,
            branch,
            path,
            flaw,
            controls,
            model: None,
            delivery: None,
            transfer: solid.grid_transfer(),
            damper: solid.declare_damper(),
            cycles: Cycles::default(),
        }
    }

    /// The damper's rate in the lattice's units, and the steps of smoothing at the present time step.
    pub fn smoothing(&self, dt: f64, solid: &SolidItem<'_, '_>) -> (f64, u64) {
        let (scale, step) = (solid.scale(), dt / solid.scale().time());
        let rate = (STRENGTH * scale.shear_speed / scale.speed / self.width as f64)
            .min(MOST_DAMPING / step);
        (rate, (SMOOTHING / (rate * step)) as u64)
    }

    /// Puts the damper on for a state that the lattice has just taken, and returns the steps to the next correction.
    pub fn engage(&mut self, solid: &mut SolidItem<'_, '_>) -> u64 {
        let (rate, steps) = self.smoothing(solid.clock.dt(), solid);
        solid.engine.record(self.damper.reset);
        solid.engine.set(self.damper.rate, rate);
        solid.set_damping(0.0);
        *solid.damper() = Some(self.damper);
        if self.cycles.is_plain { 1 } else { steps }
    }

    /// Whether the lattice can go on by itself where the model finds no way.
    pub fn may_relax(&self) -> bool {
        self.model.as_ref().is_some_and(|it| !it.is_inelastic())
            && self.controls.is_empty()
            && !self.cycles.is_joined
    }

    pub fn has_path_or_flaw(&self) -> bool {
        self.path.is_some() || self.flaw.is_some()
    }

    pub fn build(
        &self,
        solid: &SolidItem<'_, '_>,
        selections: &[Selection<'_>],
    ) -> Option<SplineModel> {
        SplineModel::new(self.problem.clone(), (solid.mesh, solid.parts), selections)
    }

    /// Puts the splines where the lattice is.
    fn take_all(&mut self, model: &mut SplineModel, solid: &mut SolidItem<'_, '_>) -> Result {
        self.transfer.take_smooth(model, &mut solid.engine)?;
        let value = |it: &Uniform| it.expr().evaluate(|symbol| solid.engine.value_of(symbol));
        model.set_controls(&self.controls.iter().map(value).collect::<Vec<_>>());
        solid.read_sleeves().map(|motions| model.set_sleeves(&motions))
    }

    /// The model, with the present loads.
    pub fn prepare(&mut self, task: &mut Task<'_, '_, '_>) -> Result<Option<SplineModel>> {
        let is_new = self.model.is_none();
        let Some(mut model) =
            self.model.take().or_else(|| self.build(task.solid, task.places.boundaries))
        else {
            return Ok(None);
        };
        if is_new && task.solid.starts_deformed() {
            self.take_all(&mut model, task.solid)?;
        }
        model.read(task.time, &mut task.solid.engine)?;
        model.refine_at_cracks(self.refinement.limits, task.places.boundaries);
        Ok(Some(model))
    }

    /// Refines a new model a little, before it follows the loads.
    fn begin(
        &self,
        model: &mut SplineModel,
        time: &dyn Fn(f64) -> f64,
        task: &mut Task<'_, '_, '_>,
    ) -> Result {
        let (boundaries, controls) = (task.places.boundaries, model.controls());
        let set_load_factor = |model: &mut SplineModel, factor: f64| {
            self.path.iter().for_each(|_| {
                model.set_controls(&[&controls[..controls.len() - 1], &[factor]].concat())
            });
        };
        if let Some(flaw) = &self.flaw {
            set_load_factor(model, 1.0);
            flaw.apply(model, (self.refinement, boundaries), task.solid)?;
            set_load_factor(model, 0.0);
            return model.read(task.time, &mut task.solid.engine);
        }
        // Under a small share of the loads, contact is at other places.
        if model.has_contact() {
            return Ok(());
        }
        model.mark_start();
        set_load_factor(model, TRIAL_SHARE);
        if model.load_lightly(&|share| time(TRIAL_SHARE * share), TRIAL_TOLERANCE) {
            let solve = |finer: &mut SplineModel| {
                finer.balance(TRIAL_TOLERANCE).map(|_| finer.assess(task.places.probes))
            };
            let assessment = model.assess(task.places.probes);
            self.refinement.early().run(model, assessment, &[boundaries], solve);
        }
        // The tangent of a path has a column for its load factor, which is of another size here.
        if self.path.is_some() {
            model.rewind()
        } else {
            model.rewind_nearby()
        }
        Ok(())
    }

    /// Follows the loads from the last equilibrium. `time` gives the time at each share of their way.
    pub fn predict(
        &mut self,
        time: &dyn Fn(f64) -> f64,
        task: &mut Task<'_, '_, '_>,
    ) -> Result<Option<Finding>> {
        let is_first = self.model.is_none();
        self.cycles = self.cycles.afresh();
        let Some(mut model) = self.prepare(task)? else { return Ok(None) };
        if is_first {
            self.begin(&mut model, time, task)?;
        }
        model.mark_start();
        let (tolerance, branch) = (NEWTON_SHARE * task.tolerance, self.branch);
        let mut has_arrived = model.follow(time, branch, tolerance);
        if let Some(path) = &mut self.path {
            has_arrived = has_arrived && path.advance(&mut model, tolerance).is_some();
        } else if !has_arrived && let Some(coarser) = self.unfold(&model, task)? {
            model = coarser;
            has_arrived = model.follow(time, branch, tolerance);
        }
        self.cycles.has_buckled |= !model.instabilities().is_empty();
        if !has_arrived {
            model.instabilities().clear();
            self.model = Some(model);
            return Ok(None);
        }
        let (assessment, size, may_repeat) =
            (model.assess(task.places.probes), model.size(), self.path.is_none());
        let again = |model: &mut SplineModel| {
            model.rewind();
            may_repeat && model.follow(time, branch, tolerance)
        };
        let (may_be_locked, rough) =
            (assessment.error > LOCKED, newton_tolerance(task.tolerance, self.refinement.goal));
        let solve = |finer: &mut SplineModel| {
            finer.balance(rough).is_some() || (may_be_locked && again(finer))
        };
        let mut assessment = self.refine(&mut model, assessment, 1.0, &[task.places], solve);
        // Finer splines are softer, and so lose their stability sooner, or leave other internal variables behind.
        let is_critical = !model.instabilities().is_empty()
            || model.has_strides()
            || (branch == Branch::Stable && model.unstable_modes() > 0);
        if model.size() > size && is_critical {
            let mut repeated = model.clone();
            if again(&mut repeated) {
                (assessment, model) = (repeated.assess(task.places.probes), repeated);
            }
        }
        self.conclude(model, assessment, 1.0, task)
    }

    /// The state that the lattice still holds, on boxes too large to fold. `None` if the model's are so already.
    pub fn unfold(
        &mut self,
        model: &SplineModel,
        task: &mut Task<'_, '_, '_>,
    ) -> Result<Option<SplineModel>> {
        let boundaries = task.places.boundaries;
        let coarser =
            model.coarsened(|| self.build(task.solid, boundaries), UNFOLDED_SIDE, boundaries);
        let Some(mut coarser) = coarser else { return Ok(None) };
        self.cycles.has_folded = true;
        self.take_all(&mut coarser, task.solid)?;
        coarser.read(task.time, &mut task.solid.engine)?;
        coarser.take_history(model);
        coarser.mark_start();
        Ok(Some(coarser))
    }

    /// Corrects an equilibrium that the lattice has found by itself.
    pub fn take_over(&mut self, task: &mut Task<'_, '_, '_>) -> Result<Option<Finding>> {
        let Some(mut model) = self.prepare(task)? else { return Ok(None) };
        self.take_all(&mut model, task.solid)?;
        match model.balance(NEWTON_SHARE * task.tolerance) {
            Some(_) => {
                self.cycles = self.cycles.afresh();
                let assessment = model.assess(task.places.probes);
                self.improve(model, assessment, 1.0, task)
            }
            None => Ok(None),
        }
    }

    /// Ends a cycle. If the lattice has not stayed sound, the splines go on alone.
    pub fn correct(
        &mut self,
        is_sound: bool,
        task: &mut Task<'_, '_, '_>,
    ) -> Result<Option<Finding>> {
        let Some(mut model) = self.prepare(task)? else { return Ok(None) };
        let tolerance = newton_tolerance(task.tolerance, self.cycles.misfit);
        self.cycles.count += 1;
        model.forget_detail();
        if is_sound && !self.cycles.is_plain {
            let mut detailed = model.clone();
            self.transfer.take_detail(&mut detailed, &mut task.solid.engine)?;
            let found = detailed
                .balance(tolerance)
                .map(|moved| (moved, detailed.assess(task.places.probes)));
            let is_useful = |misfit: f64| misfit <= MOST_ROUGHENING * self.cycles.misfit;
            if let Some((moved, assessment)) = found.filter(|it| is_useful(it.1.error)) {
                // Ripples in the first cycle show in the stress, and call for a second. Later ones hardly do.
                let is_first = self.cycles.count == 1;
                let moved =
                    if is_first { moved } else { moved.min(detailed.distance_from(&model)) };
                drop(model);
                return self.improve(detailed, assessment, moved, task);
            }
        }
        self.cycles.is_plain = true;
        let mut moved = model.balance(tolerance);
        if moved.is_none()
            && is_sound
            && let Some(coarser) = self.unfold(&model, task)?
        {
            model = coarser;
            moved = model.balance(tolerance).map(|_| 1.0);
        }
        let Some(moved) = moved else { return Ok(None) };
        let assessment = model.assess(task.places.probes);
        self.improve(model, assessment, moved, task)
    }

    /// Refines to the goal if the error is more than `slack` times that, unless that has failed before.
    pub fn refine(
        &mut self,
        model: &mut SplineModel,
        assessment: Assessment,
        slack: f64,
        places: &[Places<'_>],
        solve: impl Fn(&mut SplineModel) -> bool,
    ) -> Assessment {
        if self.cycles.is_exhausted || self.refinement.excess(model, &assessment) <= slack {
            return assessment;
        }
        let least = if self.cycles.has_folded { UNFOLDED_SIDE } else { 0.0 };
        let solve = |finer: &mut SplineModel| solve(finer).then(|| finer.assess(places[0].probes));
        let boundaries: Vec<_> = places.iter().map(|it| it.boundaries).collect();
        let assessment = self.refinement.down_to(least).run(model, assessment, &boundaries, solve);
        self.cycles.is_exhausted = self.refinement.excess(model, &assessment) > 1.0;
        assessment
    }

    /// Refines an equilibrium that the model has `moved` to if need be, and concludes.
    fn improve(
        &mut self,
        mut model: SplineModel,
        assessment: Assessment,
        moved: f64,
        task: &mut Task<'_, '_, '_>,
    ) -> Result<Option<Finding>> {
        let (size, tolerance) = (model.size(), NEWTON_SHARE * task.tolerance);
        let assessment = self.refine(&mut model, assessment, SLACK, &[task.places], |finer| {
            finer.balance(tolerance).is_some()
        });
        let moved = if model.size() == size { moved } else { moved.max(self.refinement.goal) };
        self.conclude(model, assessment, moved, task)
    }

    /// Hands the lattice an equilibrium that the model has `moved` to. `None` if its audit rejects that.
    pub fn conclude(
        &mut self,
        mut model: SplineModel,
        mut assessment: Assessment,
        mut moved: f64,
        task: &mut Task<'_, '_, '_>,
    ) -> Result<Option<Finding>> {
        if self.branch == Branch::Stable && self.path.is_none() {
            match model.stabilize(NEWTON_SHARE * task.tolerance) {
                Some(true) => {
                    (assessment, moved, self.cycles) =
                        (model.assess(task.places.probes), 1.0, self.cycles.afresh())
                }
                Some(false) => {}
                None => task.warn_of_instability(),
            }
        }
        if !assessment.error.is_finite() {
            return Ok(None);
        }
        self.controls
            .iter()
            .zip(model.controls())
            .for_each(|(&uniform, value)| task.solid.engine.set(uniform, value));
        task.solid.touching.interfaces = std::mem::take(&mut assessment.interfaces);
        if model.has_contact() {
            task.solid.let_rest();
            self.cycles.is_plain = true;
        }
        if model.is_inelastic() {
            self.cycles.is_plain = true;
            task.solid.retrace(&model, &mut self.transfer, task.ramp)?;
            task.ramp.set_shares(task.time, &mut task.solid.engine);
        }
        let state = self.transfer.write(&model, &mut task.solid.engine)?;
        if !task.solid.adopt(
            task.time,
            &state,
            &model.sleeves(),
            &assessment.totals,
            &mut task.report.borrow_mut(),
        )? {
            return Ok(None);
        }
        // The lattice has nothing to add to an inelastic body.
        let is_exact = model.is_inelastic() && !self.cycles.is_joined;
        let left = moved
            * match self.cycles.count {
                0 => 1.0,
                _ => (moved / self.cycles.moved.max(f64::MIN_POSITIVE)).clamp(LATER_CYCLES, 1.0),
            };
        let left = if is_exact { 0.0 } else { left };
        let estimate = Estimate::new(&assessment, &state, task.solid);
        tracing::debug!(
            cycle = self.cycles.count,
            size = model.size(),
            moved,
            error = assessment.error,
            "corrected"
        );
        task.report
            .borrow_mut()
            .about(task.solid.name)
            .note("spline_unknowns", model.size() as f64);
        if self.cycles.count == 0 || self.cycles.is_plain {
            self.cycles.misfit = assessment.error;
        }
        let instabilities = std::mem::take(model.instabilities());
        (self.cycles.moved, self.model) = (moved, Some(model));
        self.cycles.is_plain |= self.smoothing(task.solid.clock.dt(), task.solid).1 > MOST_STEPS;
        let is_final = left <= task.tolerance.max(MOST_LEFT.min(NEGLIGIBLE * estimate.error))
            || self.cycles.count >= MOST_CYCLES;
        let is_final = is_final && (is_exact || self.cycles.count > 0);
        Ok(Some(Finding {
            left,
            is_final,
            estimate: estimate.with(left.hypot(assessment.yielding)),
            instabilities,
        }))
    }
}
