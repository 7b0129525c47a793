//! The internal variables of the spline model, from one load step to the next.

use piola_core::StaticRamp;
use piola_core::prelude::*;

use crate::search::Search;

/// Where they may not be committed within a load step, its substeps must mind their error.
pub(crate) fn report_error(mut bodies: Query<(&Search, &mut StaticRamp), With<Active>>) {
    for (search, mut ramp) in &mut bodies {
        let correction = search.correction.as_ref().filter(|it| !it.problem.pace.has_strides);
        if let Some(model) =
            correction.and_then(|it| it.model.as_ref()).filter(|it| it.is_inelastic())
        {
            ramp.report_step_error(model.step_error());
        }
    }
}

pub(crate) fn commit(mut bodies: Query<(&mut Search, &Clock), With<Active>>) {
    for (mut search, _) in bodies.iter_mut().filter(|it| it.1.is_at_load_step()) {
        search.correction.iter_mut().flat_map(|it| &mut it.model).for_each(|model| model.settle());
    }
}
