//! Staying on the equilibrium path where it is unstable, and spreading the load steps along it.

use piola_core::prelude::*;
use piola_core::{Follows, Members, StaticRamp, Uniform};
use piola_tangent::{Bounds, SplineModel};
use serde::{Deserialize, Serialize};

/// Where the path cannot be followed to its end, the load steps take this share of the way that can.
const MARGIN: f64 = 0.9;

/// Follows the equilibrium path of a body through its peaks and troughs, stable or not, with the load steps spread evenly along it.
/// The loads that follow no ramp are in proportion to the `load_factor`, and `t` only counts the steps. The path ends at a factor of 1. The body
/// reports that factor, its `unstable_modes`, and the `limit_loads` at which it has turned.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ArcLength {
    /// The path also ends when some point has moved this far; by default the length of the body.
    pub displacement: Option<Number>,
}

/// Keeps a body on its equilibrium path where that stops being stable, in place of the stable branch that it would take. It
/// reports its `unstable_modes`.
#[derive(Component, Clone, Copy, Debug, Deserialize, Explain)]
pub struct AllowUnstable;

/// The path of a body.
#[derive(Component, Clone, Debug)]
pub(crate) struct Path {
    pub load_factor: Uniform,
    /// The displacement at which it ends, in cells.
    farthest: f64,
    steps: usize,
    pub progress: Progress,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// The length of each load step that is left, from the end back. The last of a whole path has none.
    lengths: Vec<f64>,
    largest_load: f64,
    pub limit_loads: Vec<f64>,
    pub has_begun: bool,
    pub has_ended: bool,
    /// Whether the steps stop short of the end, since the copy has found no way there.
    pub is_cut_short: bool,
}

pub(crate) fn declare(
    mut commands: Commands,
    mut bodies: Query<(
        Entity,
        &Name,
        &ArcLength,
        &mut Engine,
        Option<&Members>,
        (&Context, &Discretization, &Clock, Option<&StaticRamp>),
    )>,
    mut factors: Query<&mut LoadFactor, Without<Follows>>,
) -> Outcome {
    for (body, name, given, mut engine, members, (context, mesh, clock, ramp)) in &mut bodies {
        let reader = context.reader::<ArcLength>(name);
        let steps =
            ramp.map(StaticRamp::steps).filter(|&steps| steps > 1 && clock.slow_step().is_none());
        let steps = steps.ok_or_else(|| {
            reader.error(
                "ArcLength needs load steps, and no time",
                "use Static(steps: 40) or the like",
            )
        })?;
        let farthest = given
            .displacement
            .as_ref()
            .map(|it| reader.positive("displacement", it, Dimension::LENGTH));
        let farthest = farthest.unwrap_or(Ok(mesh.length()))? / mesh.spacing();
        let load_factor = engine.uniform(0.0);
        for entity in members.into_iter().flat_map(Members::entities).chain([body]) {
            factors
                .get_mut(entity)
                .into_iter()
                .for_each(|mut factor| factor.0 = load_factor.expr());
        }
        commands.entity(body).insert(Path {
            load_factor,
            farthest,
            steps: steps as usize,
            progress: Progress::default(),
        });
    }
    Ok(())
}

/// The lengths of some stretches into which a curve of the load factor against the length falls, when both axes are as long.
fn divide(points: &[[f64; 2]], steps: usize) -> Vec<f64> {
    let range = |axis: usize| {
        let values = || points.iter().map(|point| point[axis]);
        (values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min))
            .max(f64::MIN_POSITIVE)
    };
    let (ranges, mut sums) = ([range(0), range(1)], vec![0.0]);
    for pair in points.windows(2) {
        let [along, up] = [0, 1].map(|axis| (pair[1][axis] - pair[0][axis]) / ranges[axis]);
        sums.push(sums[sums.len() - 1] + along.hypot(up));
    }
    let length_at = |step: usize| {
        let wanted = sums[sums.len() - 1] * step as f64 / steps as f64;
        let next = sums.partition_point(|&sum| sum <= wanted);
        let (from, Some(to)) = (points[next - 1][0], points.get(next)) else {
            return points[next - 1][0];
        };
        from + (to[0] - from) * (wanted - sums[next - 1]) / (sums[next] - sums[next - 1])
    };
    (0..steps).map(|step| length_at(step + 1) - length_at(step)).collect()
}

impl Path {
    /// Takes a model through the next load step. Before the first, a copy goes all the way to find how long that is.
    pub fn advance(&mut self, model: &mut SplineModel, tolerance: f64) -> Option<()> {
        let progress = &mut self.progress;
        let bounds = |length: f64, largest_load: f64| Bounds {
            length,
            displacement: self.farthest,
            largest_load,
        };
        if !std::mem::replace(&mut progress.has_begun, true) {
            let survey = model.clone().advance(bounds(f64::MAX, 0.0), tolerance)?;
            let lengths = divide(&survey.points, self.steps).into_iter().rev();
            progress.is_cut_short = survey.is_stuck;
            progress.lengths = match survey.is_stuck {
                true => lengths.map(|it| MARGIN * it).collect(),
                false => lengths.skip(1).collect(),
            };
        }
        let stretch = model
            .advance(
                bounds(progress.lengths.pop().unwrap_or(f64::MAX), progress.largest_load),
                tolerance,
            )
            .filter(|it| !it.is_stuck)?;
        progress.largest_load =
            stretch.points.iter().fold(progress.largest_load, |most, it| most.max(it[1].abs()));
        progress.limit_loads.extend(stretch.limit_loads);
        progress.has_ended = stretch.is_last;
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steep_rise_gets_as_many_steps_as_a_long_plateau() {
        let lengths = divide(&[[0.0, 0.0], [1e-6, 1.0], [8.0, 1.0]], 4);
        assert!(
            lengths[0] + lengths[1] < 1e-4
                && (lengths[2] - 4.0).abs() + (lengths[3] - 4.0).abs() < 1e-4,
            "{lengths:?}"
        );
    }
}
