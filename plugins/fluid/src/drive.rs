//! How fast a fluid will move, as far as its conditions tell before the run.

use piola_core::StaticRamp;
use piola_core::prelude::*;
use piola_expr::directional_derivative;

use crate::closure::LinkList;
use crate::links::Rule;
use crate::problem::Problem;
use crate::step::Flow;

/// The times at which the conditions of a motion are looked at, after its start.
const SAMPLES: u32 = 128;
/// A closed fluid may be given this share of its inflow more than leaves it, which covers the error of the lattice.
pub(crate) const IMBALANCE: f64 = 0.02;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Drive {
    /// The largest speed that is prescribed, or that pressures and forces would bring about with no viscosity.
    pub speed: f64,
    /// The fastest rate at which a condition changes, over its largest value.
    pub frequency: f64,
    /// Whether a condition is already on at the start.
    pub starts_suddenly: bool,
}

/// The largest magnitude of some vectors, and of their rate of change.
fn magnitudes(values: impl Iterator<Item = (Expr, Vector)>) -> [Expr; 2] {
    values.fold([Expr::zero(); 2], |largest, (is_there, value)| {
        let rate = Vector::from_slice(&directional_derivative(
            &value.0,
            &[inputs::time()],
            &[Expr::one()],
        ));
        let [size, rate] = [value, rate].map(|it| is_there.select(it.length(), 0.0));
        // A sum, since a maximum would lose what is not a number.
        [largest[0] + (size - largest[0]) * largest[0].less(size), largest[1].max(rate)]
    })
}

/// A pass whose totals are those magnitudes, and the volume that leaves and that crosses the boundary.
fn gauge(list: &LinkList, flow: &Flow, problem: &Problem) -> Pass {
    let given =
        || list.ways.iter().map(|way| (way, flow.closure(problem).prescribed(list.rule, way)));
    let [size, rate] = magnitudes(given().map(|(way, value)| (way.is_cut, value)));
    let through = given().map(|(way, it)| {
        way.is_cut.select(flow.set.vector(way.row).dot(it) * flow.set.weights[way.row], 0.0)
    });
    let through: Vec<Expr> = through.collect();
    let sums = [through.iter().copied().sum(), through.iter().map(|it| it.abs()).sum()];
    Pass::new("start", list.domain).max(size).max(rate).sum(&sums)
}

pub(crate) struct Forecast<'a> {
    pub name: &'a str,
    pub flow: &'a Flow,
    pub problem: &'a Problem,
    pub length: f64,
    pub has_solids: bool,
}

impl Forecast<'_> {
    /// Looks at the conditions up to the end of a motion or, with a `ramp`, at the end of that. It leaves the engine at another time.
    pub fn drive(
        &self,
        end: Option<f64>,
        ramp: Option<&StaticRamp>,
        engine: &mut Engine,
    ) -> Result<Drive> {
        let Forecast { flow, problem, .. } = *self;
        // Uneven, so that no period hides between them.
        let samples = (0..=SAMPLES)
            .map(|k| (f64::from(k) - (0.618 * f64::from(k * k)).fract()) / f64::from(SAMPLES));
        let times: Vec<f64> = match ramp {
            Some(_) => vec![1e30],
            None => samples.chain([1.0]).map(|it| it * end.unwrap_or(1.0)).collect(),
        };
        let mut drive = Drive::default();
        let mut balance = vec![[0.0; 2]; times.len()];
        let mut look = |pass: Pass, name: &str, engine: &mut Engine| {
            let (pass, mut all) = (engine.declare(pass), Vec::new());
            for &time in &times {
                engine.set_time(time, 1e-9 * end.unwrap_or(1.0));
                all.push(engine.measure(pass)?);
                if !all[all.len() - 1][0].is_finite() {
                    let when = end.map_or(String::new(), |_| format!(" at t = {time:.4e}"));
                    let help = "look for a division by zero or a root of a negative number";
                    return Err(Error::input(
                        format!("a formula of this is not a finite number{when}"),
                        help,
                    )
                    .of_entity(name));
                }
            }
            let largest = |k: usize| {
                all.iter().map(|it| it[k]).filter(|it| it.is_finite()).fold(0.0, f64::max)
            };
            let size = largest(0);
            drive.frequency = drive.frequency.max(if size > 0.0 { largest(1) / size } else { 0.0 });
            Ok((size, all))
        };
        let (mut speed, mut starts_suddenly) = (0.0f64, false);
        for list in &flow.lists {
            let (Rule::Velocity(number) | Rule::Pressure(number)) = list.rule else { continue };
            let (size, all) =
                look(gauge(list, flow, problem), &problem.conditions[number].name, engine)?;
            starts_suddenly |= all[0][0] > 0.01 * size
                && (all[0][2].abs() > IMBALANCE * all[0][3] || list.rule == Rule::Pressure(number));
            if list.rule == Rule::Pressure(number) {
                speed = speed.max((4.0 * size / problem.density).sqrt());
            } else {
                speed = speed.max(size);
                balance
                    .iter_mut()
                    .zip(&all)
                    .for_each(|(sum, own)| *sum = [sum[0] + own[2], sum[1] + own[3]]);
            }
        }
        for (value, is_force) in [(problem.acceleration, true), (problem.initial_velocity, false)] {
            if value != Vector::default() {
                let [size, rate] = magnitudes([(Expr::one(), value)].into_iter());
                let pass = Pass::new("start", Domain::NODES).max(size).max(rate);
                let size = look(pass, self.name, engine)?.0;
                speed = speed.max(if is_force { (size * self.length).sqrt() } else { size });
            }
        }
        if !(problem.is_open() || self.has_solids)
            && balance.iter().any(|[net, all]| net.abs() > IMBALANCE * all)
        {
            let error = Error::input(
                "the velocities do not balance, and the fluid has no other way in or out",
                "give an outlet a Pressure(…)",
            );
            return Err(error.of_entity(self.name));
        }
        Ok(Drive { speed, starts_suddenly, ..drive })
    }
}
