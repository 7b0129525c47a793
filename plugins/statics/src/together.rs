//! Bodies that may touch are solved as one model. Whichever syncs first does that for all, and leaves each of the others its part.

use glam::DVec3;
use piola_core::prelude::*;
use piola_tangent::{Branch, SplineModel};

use crate::correction::{Correction, Delivery, NEWTON_SHARE, Task, newton_tolerance};
use crate::refinement::{LOCKED, Places};

/// Bodies may touch if the boxes around them come within this many cells.
const NEAR: f64 = 1.0;

/// One of those bodies.
pub(crate) struct Party<'a, 'w, 's> {
    pub correction: &'a mut Correction,
    pub task: Task<'a, 'w, 's>,
    /// When its loads begin and end to change.
    pub span: [f64; 2],
    /// Whether its model has followed them.
    pub is_predicted: bool,
}

impl Party<'_, '_, '_> {
    /// The box around all the places that it has taken under the present loads.
    fn bounds(&self) -> [DVec3; 2] {
        let (mesh, model) = (self.task.solid.mesh, self.correction.model.as_ref());
        let [low, high] =
            model.map_or([mesh.skin.bounds.min, mesh.skin.bounds.max], SplineModel::swept_bounds);
        [low - NEAR * mesh.spacing(), high + NEAR * mesh.spacing()]
    }
}

/// Joins one body and those that it comes near, or that come within so many of its lengths. It says whether that has joined any.
pub(crate) fn meet(parties: &mut [Party<'_, '_, '_>], own: usize, lengths: f64) -> bool {
    let is_joined = |it: &Party<'_, '_, '_>| it.correction.cycles.is_joined;
    if parties.len() < 2 || parties.iter().all(is_joined) {
        return false;
    }
    let (bounds, mut has_grown): (Vec<_>, _) = (parties.iter().map(Party::bounds).collect(), false);
    let reach = lengths * parties[own].task.solid.mesh.length();
    let movers: Vec<usize> = match is_joined(&parties[own]) {
        true => (0..parties.len()).filter(|&k| is_joined(&parties[k])).collect(),
        false => vec![own],
    };
    for (a, b) in movers.into_iter().flat_map(|a| (0..bounds.len()).map(move |b| (a, b))) {
        let apart = (bounds[a][0] - bounds[b][1]).max(bounds[b][0] - bounds[a][1]).max_element();
        if a != b && apart <= reach {
            for k in [a, b] {
                has_grown |= !std::mem::replace(&mut parties[k].correction.cycles.is_joined, true);
            }
        }
    }
    has_grown
}

/// Refuses what does not work for bodies that are solved together.
fn check(parties: &[&mut Party<'_, '_, '_>]) -> Result {
    let first = &parties[0].task.solid;
    for Party { correction, task, .. } in parties.iter().map(|it| &**it) {
        let (own, other) = (task.solid.name.as_str(), first.name.as_str());
        let (what, help) = match () {
            _ if correction.has_path_or_flaw() => ("ArcLength or Imperfection", "leave that out"),
            _ if task.solid.mesh.is_axisymmetric() != first.mesh.is_axisymmetric() => {
                ("one Axisymmetric body and one that is not", "give both Axisymmetric")
            }
            _ if task.solid.clock.slow_step() != first.clock.slow_step() => {
                ("a creep that needs substeps", "take more load steps, or leave `until` out")
            }
            _ => continue,
        };
        let others = if own == other { "another body".to_string() } else { format!("{other:?}") };
        let message = format!(
            "this may touch {others}, and contact between bodies does not work with {what}"
        );
        return Err(Error::input(message, help).of_entity(own));
    }
    Ok(())
}

/// The joined model under the present loads: at their start, if it is to follow them.
fn join(parties: &mut [&mut Party<'_, '_, '_>], follows: bool) -> Result<Option<SplineModel>> {
    let (first, mut models) = (parties[0].span, Vec::new());
    for party in parties {
        let Some(mut model) = party.correction.prepare(&mut party.task)? else { return Ok(None) };
        match (follows, party.is_predicted) {
            (true, true) => model.rewind(),
            (true, false) => model.mark_start(),
            _ => {}
        }
        model.keep_pace(party.span, first);
        models.push(model);
    }
    Ok(SplineModel::join(models))
}

/// The same on boxes too large to fold, if any has smaller ones.
fn unfold(
    parties: &mut [&mut Party<'_, '_, '_>],
    model: &SplineModel,
) -> Result<Option<SplineModel>> {
    let (first, mut models) = (parties[0].span, Vec::new());
    for (party, own) in parties.iter_mut().zip(model.split()) {
        let mut own = party.correction.unfold(&own, &mut party.task)?.unwrap_or(own);
        own.keep_pace(party.span, first);
        models.push(own);
    }
    Ok(SplineModel::join(models).filter(|it| it.size() < model.size()))
}

/// The joined model at the end of the loads' way. `time` gives the first body's at each share of that.
fn follow(
    parties: &mut [&mut Party<'_, '_, '_>],
    time: &dyn Fn(f64) -> f64,
    (branch, tolerance): (Branch, f64),
) -> Result<Option<SplineModel>> {
    parties.iter_mut().for_each(|it| it.correction.cycles = it.correction.cycles.afresh());
    let Some(mut model) = join(parties, true)? else { return Ok(None) };
    if model.follow(time, branch, tolerance) {
        return Ok(Some(model));
    }
    Ok(unfold(parties, &model)?.and_then(|mut it| it.follow(time, branch, tolerance).then_some(it)))
}

/// Solves all that are joined, and leaves each its [`Delivery`]. With the first one's `time` at each share of the loads' way, they follow those.
pub(crate) fn solve(
    parties: &mut [Party<'_, '_, '_>],
    time: Option<&dyn Fn(f64) -> f64>,
) -> Result {
    let mut parties: Vec<_> =
        parties.iter_mut().filter(|it| it.correction.cycles.is_joined).collect();
    check(&parties)?;
    let stays = parties.iter().any(|it| it.correction.branch == Branch::Same);
    let (branch, run_tolerance) =
        (if stays { Branch::Same } else { Branch::Stable }, parties[0].task.tolerance);
    let tolerance = NEWTON_SHARE * run_tolerance;
    let found = match time {
        Some(time) => follow(&mut parties, time, (branch, tolerance))?.map(|it| (it, 1.0)),
        None => join(&mut parties, false)?
            .and_then(|mut it| Some((it.balance(tolerance)?, it)))
            .map(|it| (it.1, it.0)),
    };
    let Some((mut model, mut moved)) = found else {
        parties.iter_mut().for_each(|it| it.correction.delivery = Some(Delivery::Failed));
        return Ok(());
    };
    let mut assessment = model.assess(&[]);
    if let Some(time) = time {
        let places: Vec<Places<'_>> = parties.iter().map(|it| it.task.places).collect();
        let goal = |it: &&mut &mut Party<'_, '_, '_>| it.correction.refinement.goal;
        if let Some(strictest) = parties.iter_mut().min_by(|a, b| goal(a).total_cmp(&goal(b))) {
            let rough = newton_tolerance(run_tolerance, strictest.correction.refinement.goal);
            let may_be_locked = assessment.error > LOCKED;
            let again = |model: &mut SplineModel| {
                model.rewind();
                model.follow(time, branch, tolerance)
            };
            let solve = |finer: &mut SplineModel| {
                finer.balance(rough).is_some() || (may_be_locked && again(finer))
            };
            assessment = strictest.correction.refine(&mut model, assessment, 1.0, &places, solve);
        }
    }
    match (branch == Branch::Stable).then(|| model.stabilize(tolerance)) {
        Some(Some(true)) => (assessment, moved) = (model.assess(&[]), 1.0),
        Some(None) => parties[0].task.warn_of_instability(),
        _ => {}
    }
    for ((party, own), assessment) in parties.iter_mut().zip(model.split()).zip(assessment.split())
    {
        party.correction.cycles.count += u32::from(time.is_none());
        party.correction.cycles.has_buckled |= !model.instabilities().is_empty();
        party.correction.model = Some(own);
        party.correction.delivery = Some(Delivery::Solved(Box::new(assessment), moved));
        party.is_predicted = true;
    }
    Ok(())
}
