//! What a body reports of its stability and of its path.

use piola_core::StaticRamp;
use piola_core::prelude::*;
use piola_tangent::{Branch, Instability, SplineModel};

use crate::arc_length::AllowUnstable;
use crate::search::Search;

pub(crate) const CRITICAL: &str = "critical_loads";

/// Adds a loss of stability to the quantities of its body, and tells the user of the first.
pub(crate) fn record(
    event: Instability,
    stays: bool,
    (name, clock, ramp): (&str, &Clock, &StaticRamp),
    quantities: &mut Quantities,
    report: &mut Report,
) {
    let [from, to] = clock
        .slow_step()
        .unwrap_or([clock.reached(), clock.load_step().map_or(1.0, |step| step.0)]);
    let (load, earlier) = (
        from + (to - from) * ramp.share(event.time),
        quantities.get(CRITICAL).unwrap_or_default().to_vec(),
    );
    let when = match clock.load_step() {
        Some(_) => format!("t = {load:.4}"),
        None => format!("{:.1} % of its loads", 100.0 * load),
    };
    let (what, beyond) = match (event.is_limit_point, stays) {
        (true, _) => (
            "snaps through",
            "those of the stable state that it falls to; ArcLength gives the path between",
        ),
        (false, false) => (
            "buckles",
            "those of a stable branch, which may have mirror images; Imperfection chooses one",
        ),
        (false, true) => ("would buckle", "unstable, as AllowUnstable asks"),
    };
    if earlier.is_empty() {
        report
            .about(name)
            .warn(format!("the body {what} at {when}, and the results beyond are {beyond}"));
    }
    quantities.set(Quantity::list(CRITICAL, earlier.into_iter().chain([load]), Dimension::NONE));
}

pub(crate) fn measure(
    mut bodies: Query<(&Search, &Engine, &mut Quantities, Has<AllowUnstable>), With<Active>>,
) {
    for (search, engine, mut quantities, stays) in &mut bodies {
        let Some(correction) = &search.correction else { continue };
        if let Some(path) = &correction.path {
            let factor = path.load_factor.expr().evaluate(|symbol| engine.value_of(symbol));
            quantities.set(Quantity::scalar("load_factor", factor, Dimension::NONE));
            quantities.set(Quantity::list(
                "limit_loads",
                path.progress.limit_loads.iter().copied(),
                Dimension::NONE,
            ));
        }
        if stays || correction.path.is_some() {
            let count = correction.model.as_ref().map_or(0, |model| model.unstable_modes());
            quantities.set(Quantity::scalar("unstable_modes", count as f64, Dimension::NONE));
        }
    }
}

/// Warns once of a result that only linear elasticity keeps from buckling.
pub(crate) fn check_linear(
    mut report: ResMut<Report>,
    mut bodies: Query<(&Name, &mut Search, &Clock), With<Active>>,
) {
    for (name, mut search, clock) in &mut bodies {
        let Some(correction) = search
            .correction
            .as_mut()
            .filter(|it| clock.is_result(&report) && !it.cycles.has_buckled)
        else {
            continue;
        };
        if correction.branch == Branch::Stable
            && correction.model.as_ref().is_some_and(SplineModel::hides_instability)
        {
            correction.cycles.has_buckled = true;
            report.about(name).warn(format!("the body would buckle under these loads, which linear elasticity cannot show, so {}; take SaintVenantKirchhoff or NeoHookean", clock.doubt()));
        }
    }
}

/// A refined path may come to its end a load step or two early.
pub(crate) fn end_with_path(
    mut report: ResMut<Report>,
    bodies: Query<(Option<&Search>, &Clock), With<Body>>,
) {
    let has_ended = |(search, clock): (Option<&Search>, &Clock)| {
        let path = search.and_then(|it| it.correction.as_ref()?.path.as_ref());
        clock.is_at_load_step() && path.is_some_and(|it| it.progress.has_ended)
    };
    if bodies.iter().all(has_ended) {
        report.finish();
    }
}
