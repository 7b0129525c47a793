//! A search in a checkpoint.

use piola_core::prelude::*;
use piola_solid::control::Solid;
use piola_tangent::QuasiNewton;

use crate::correction::Series;
use crate::phase::Phase;
use crate::search::Search;

/// A series as checkpoints of format 2 hold it: the rate, whether it watches, the end and the middle
/// of that phase, the count, the errors, a factor by its rows and values, and the iteration.
type OldSeries = (f64, bool, u64, u64, u32, [f64; 2], (Vec<usize>, Vec<f64>), QuasiNewton);

fn migrate(
    (rate, watches, until, halfway, count, errors, _, mut newton): OldSeries,
) -> (Phase, Option<Series>) {
    newton.discard_tangents();
    let phase = if watches { Phase::Watch { halfway, until } } else { Phase::Smooth { until } };
    (phase, Some(Series { rate, count, errors, newton }))
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Search, Solid)>) -> Outcome {
    for (mut archive, mut search, mut solid) in &mut bodies {
        keep!(archive, "statics", search: ramp, loaded, sizes, last);
        let Search { phase, relaxation, correction, .. } = &mut *search;
        keep!(archive, "statics", relaxation: damping, error, best, stalled, drag);
        archive.keep_added("statics.phase", phase);
        archive.keep_added("correction.series", &mut correction.series);
        archive.keep_added("correction.is_ruled_out", &mut correction.is_ruled_out);
        if let Some(old) = archive.retired::<Option<OldSeries>>("rounds.series").flatten() {
            (*phase, correction.series) = migrate(old);
        }
        correction.is_ruled_out |= archive.retired("rounds.has_failed").unwrap_or(false);

        // The tools are made after set-up, so a checkpoint does not know their fields.
        let Some(rate) = correction.series.as_ref().map(|series| series.rate) else { continue };
        let Some(tools) = correction.tools(&mut solid) else { continue };
        let fields = [tools.damper.origin, tools.damper.shift, tools.model.tangents()];
        let mut values = <[Vec<f64>; 3]>::default();
        let mut is_shifting = solid.damper().is_some_and(|damper| damper.1);
        for (&field, values) in fields.iter().zip(&mut values).filter(|_| !archive.is_loading()) {
            *values = solid.engine.read(field)?;
        }
        if let Some((origin, shift, was_shifting)) = archive.retired("rounds.fields") {
            (values, is_shifting) = ([origin, shift, Vec::new()], was_shifting);
        }
        archive.keep_added("correction.fields", &mut values);
        archive.keep_added("correction.is_shifting", &mut is_shifting);
        if archive.is_loading() {
            for (field, values) in fields.into_iter().zip(values) {
                let rows = field.rows().len();
                solid.engine.write(field, |element, row| {
                    values.get(rows * element + row).copied().unwrap_or(0.0)
                });
            }
            solid.engine.set(tools.damper.rate, rate);
            *solid.damper() = Some((tools.damper, is_shifting));
        }
    }
    Ok(())
}
