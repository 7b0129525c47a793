//! A search in a checkpoint.

use piola_core::prelude::*;
use piola_solid::control::Solid;
use piola_tangent::{SplineModel, Stored};

use crate::correction::Cycles;

use crate::errors::Errors;
use crate::phase::Phase;
use crate::refinement::{Boundaries, selections};
use crate::search::Search;

/// What is stored while the spline model takes part: the cycles, the model, and the damper's rate and origin.
type Corrected = (Cycles, Option<Stored>, f64, Vec<f64>);

pub(crate) fn keep(
    mut bodies: Query<(Entity, &mut Archive, &mut Search, &mut Errors, Solid, &Context)>,
    boundaries: Boundaries<'_, '_>,
) -> Outcome {
    for (body, mut archive, mut search, mut errors, mut solid, context) in &mut bodies {
        keep!(archive, "statics", search: ramp, loaded, sizes, last);
        let Search { phase, relaxation, correction, .. } = &mut *search;
        keep!(archive, "statics", relaxation: damping, error, best, stalled, drag);
        archive.keep_added("errors.estimate", &mut errors.estimate);
        archive.keep_added("errors.of_cracks", &mut errors.of_cracks);
        archive.keep_added("errors.has_warned", &mut errors.has_warned);

        let mut corrected: Option<Corrected> = None;
        if archive.is_loading() {
            // An earlier release's run goes on by dynamic relaxation, and is then corrected.
            (*phase, corrected) = (Phase::Relax, Some(Corrected::default()));
        } else if let Some(it) = correction {
            let rate = it.damper.rate.expr().evaluate(|symbol| solid.engine.value_of(symbol));
            let model = it.model.as_ref().map(SplineModel::store);
            corrected =
                Some((it.cycles.clone(), model, rate, solid.engine.read(it.damper.origin)?));
        }
        if let Some(path) = correction.as_mut().and_then(|it| it.path.as_mut()) {
            archive.keep_added("search.path", &mut path.progress);
        }
        archive.keep_added("search.phase", phase);
        archive.keep_added("search.correction", &mut corrected);
        let model = correction.as_ref().and_then(|it| it.model.as_ref());
        let mut variables = model.map(SplineModel::store_variables).unwrap_or_default();
        archive.keep_added("search.variables", &mut variables);
        if !archive.is_loading() {
            continue;
        }
        let Some((it, (cycles, model, rate, origin))) = correction.as_mut().zip(corrected) else {
            *correction = None;
            continue;
        };
        let (selections, dim) =
            (selections(body, &boundaries, (solid.mesh, context)), solid.mesh.dim());
        let restore = |stored: Stored| {
            let model =
                it.build(&solid, &selections).and_then(|model| model.restore(stored, &selections));
            model.and_then(|it| it.restore_variables(variables)).ok_or_else(|| {
                Error::input(
                    "the checkpoint's spline model does not fit this scene",
                    "run it from the start",
                )
            })
        };
        (it.model, it.cycles) = (model.map(restore).transpose()?, cycles);
        solid.engine.set(it.damper.rate, rate);
        solid.engine.write(it.damper.origin, |node, row| {
            origin.get(dim * node + row).copied().unwrap_or(0.0)
        });
        *solid.damper() = matches!(phase, Phase::Smooth { .. }).then_some(it.damper);
    }
    Ok(())
}
