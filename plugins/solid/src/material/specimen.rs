//! A material under the homogeneous tests of a laboratory, with no lattice.

use glam::{DMat3, DVec3};
use piola_core::prelude::*;
use piola_expr::{Symbol, Tape, directional_derivative, gradient, suggest};
use piola_geometry::Solid;

use crate::inelastic::Kinds;
use crate::material_point::{MaterialPoint, Setting};
use crate::symbols::SYMBOLS;

/// A homogeneous test. Each pulls or shears along X, and leaves the faces across Z free unless it shears.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Test {
    /// A stretch along X, with Y free.
    Uniaxial,
    /// The same stretch along X and Y.
    Biaxial,
    /// A stretch along X, with Y held: pure shear.
    Planar,
    /// Simple shear `x = X + γ Y`.
    Shear,
}

impl Test {
    /// Every test.
    pub const ALL: &[Test] = &[Test::Uniaxial, Test::Biaxial, Test::Planar, Test::Shear];

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        ["uniaxial", "biaxial", "planar", "shear"][self as usize]
    }

    /// The stretch, or the amount of shear, at rest.
    pub fn rest(self) -> f64 {
        f64::from(self != Test::Shear)
    }
}

/// How a material answers a test at one deformation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Response {
    /// The force along X per undeformed area; not a number if there is no such state.
    pub stress: f64,
    /// Whether that force rises with the deformation, and waves can travel in every direction.
    pub is_stable: bool,
}

/// The material of a scene at one point.
#[derive(Clone, Debug)]
pub struct Specimen {
    /// The entity that has the material.
    pub name: String,
    /// The stress, then its derivative by each entry of the gradient, and then the internal variables.
    tape: Tape,
    /// Those entries, and the earlier values of those variables.
    inputs: Vec<Expr>,
}

/// The entries of the stress and of the tangent.
const RESPONSE: usize = 90;

/// How far a test has come, with the gradient and the internal variables there.
#[derive(Clone)]
struct Path {
    amount: f64,
    inputs: Vec<f64>,
}

/// The stress and the tangent at one deformation.
struct State(Vec<f64>);

impl State {
    fn tangent(&self, [i, a]: [usize; 2], [k, b]: [usize; 2]) -> f64 {
        self.0[9 * (1 + 3 * k + b) + 3 * i + a]
    }

    /// Tries the axes and the diagonals of a cube and of its faces.
    fn is_elliptic(&self) -> bool {
        (14..27).map(|k| [k / 9, k / 3 % 3, k % 3].map(|step| f64::from(step - 1))).all(|n| {
            let entry = |i: usize, k: usize| {
                (0..9)
                    .map(|m| self.tangent([i, m / 3], [k, m % 3]) * n[m / 3] * n[m % 3])
                    .sum::<f64>()
            };
            let q = DMat3::from_cols_array(&std::array::from_fn(|m| entry(m / 3, m % 3)));
            entry(0, 0) > 0.0
                && entry(0, 0) * entry(1, 1) > entry(0, 1).powi(2)
                && q.determinant() > 0.0
        })
    }
}

impl Specimen {
    /// The material of the named entity, or else the first, in a scene that need not be set up.
    /// Constants that vary are taken `at` a point, by default at one inside the entity's shape.
    pub fn new(world: &mut World, name: Option<&str>, at: Option<DVec3>) -> Result<Specimen> {
        let all = super::energies(world)?;
        let (entity, found, (energy, split)) =
            all.iter().find(|part| name.is_none_or(|name| name == part.1)).cloned().ok_or_else(
                || match name {
                    Some(name) => Error::input(
                        format!("no entity named {name:?} has a material"),
                        suggest(name, all.iter().map(|part| part.1.as_str())),
                    ),
                    None => Error::input(
                        "the scene has no material",
                        "add one to the body, such as NeoHookean(young: …, poisson: …)",
                    ),
                },
            )?;
        let (position, context) = (inputs::position().0, world.resource::<Context>());
        let setting = Setting { dim: 3, is_relaxed: true, is_plane_stress: false, vibrates: false };
        let mut material = MaterialPoint::new(energy, split, setting);
        for apply in world.get_resource::<Kinds>().iter().flat_map(|it| &it.0) {
            apply(&world.entity(entity), &found, context, &mut material)?;
        }
        let stress = material.resolved(&gradient(material.energy, &SYMBOLS.gradient));
        // A pore fluid has all the time to drain.
        material.pores = None;
        let kept = material.kept_at_points();
        let slopes = SYMBOLS
            .gradient
            .iter()
            .flat_map(|&symbol| directional_derivative(&stress, &[symbol], &[Expr::one()]));
        let outputs: Vec<Expr> =
            stress.iter().copied().chain(slopes).chain(kept.iter().map(|it| it.update)).collect();
        let mut outputs = Expr::replace_all(&outputs, &SYMBOLS.resting, &SYMBOLS.gradient);
        if outputs.iter().any(|it| it.depends_on(&position)) {
            let shape = world
                .get::<Body>(entity)
                .map(|body| &body.shape)
                .or(world.get::<Region>(entity).map(|region| &region.shape));
            let inner = || Solid::new(shape?, context.scope()).ok()?.inner_point();
            let point = at.or_else(inner).unwrap_or_default();
            outputs = Expr::replace_all(&outputs, &position, &point.to_array().map(Expr::constant));
        }
        let inputs =
            SYMBOLS.gradient.into_iter().chain(kept.iter().map(|it| it.variable.before)).collect();
        Ok(Specimen { name: found, tape: Tape::new(&outputs, |_| false), inputs })
    }

    /// Whether its stress depends on the way to a deformation.
    pub fn has_history(&self) -> bool {
        self.inputs.len() > SYMBOLS.gradient.len()
    }

    fn state(&self, values: &[f64]) -> State {
        let mut registers = Vec::new();
        let input = |symbol: Symbol| {
            self.inputs
                .iter()
                .position(|&known| known == Expr::symbol(symbol))
                .map_or(0.0, |k| values[k])
        };
        self.tape.evaluate(&mut registers, input);
        State(self.tape.outputs.iter().map(|&output| registers[output as usize]).collect())
    }

    /// Deforms to `amount` from the inputs in `gradient`, and lets the free faces find their place.
    fn deform(&self, test: Test, amount: f64, gradient: &mut [f64]) -> State {
        let before = (1.0 + gradient[0]) * (1.0 + gradient[4]);
        let (driven, free): (&[usize], &[usize]) = match test {
            Test::Uniaxial => (&[0], &[1, 2]),
            Test::Biaxial => (&[0, 4], &[2]),
            Test::Planar => (&[0], &[2]),
            Test::Shear => (&[1], &[]),
        };
        driven.iter().for_each(|&k| gradient[k] = amount - test.rest());
        let kept_volume =
            (before / ((1.0 + gradient[0]) * (1.0 + gradient[4]))).powf(1.0 / free.len() as f64);
        free.iter()
            .for_each(|&axis| gradient[4 * axis] = (1.0 + gradient[4 * axis]) * kept_volume - 1.0);
        for _ in 0..40 {
            let (state, is_free) = (self.state(gradient), |axis: usize| free.contains(&axis));
            let stiffness = |i: usize, k: usize| {
                if is_free(i) && is_free(k) {
                    state.tangent([i, i], [k, k])
                } else {
                    f64::from(i == k)
                }
            };
            let residual = DVec3::from(
                [0, 1, 2].map(|axis| if is_free(axis) { state.0[4 * axis] } else { 0.0 }),
            );
            let step = DMat3::from_cols_array(&std::array::from_fn(|m| stiffness(m % 3, m / 3)))
                .inverse()
                * residual;
            if step.length() < 1e-11 {
                return state;
            }
            free.iter().for_each(|&axis| {
                gradient[4 * axis] -= step[axis].min(0.3 * (1.0 + gradient[4 * axis]))
            });
        }
        State(vec![f64::NAN; self.tape.outputs.len()])
    }

    fn start(&self, test: Test) -> Path {
        Path { amount: test.rest(), inputs: vec![0.0; self.inputs.len()] }
    }

    /// Goes on to an amount in stages, and commits the internal variables at each.
    fn advance(&self, test: Test, amount: f64, path: &mut Path) -> Response {
        const NUDGE: f64 = 1e-5;
        let (from, entry) = (path.amount, usize::from(test == Test::Shear));
        let stages = ((amount - from).abs() / if self.has_history() { 0.02 } else { 0.1 })
            .ceil()
            .clamp(1.0, 200.0);
        let commit =
            |state: &State, inputs: &mut [f64]| inputs[9..].copy_from_slice(&state.0[RESPONSE..]);
        for stage in 1..stages as u32 {
            let state = self.deform(
                test,
                from + (amount - from) * f64::from(stage) / stages,
                &mut path.inputs,
            );
            commit(&state, &mut path.inputs);
        }
        let state = self.deform(test, amount, &mut path.inputs);
        let rises =
            self.deform(test, amount + NUDGE, &mut path.inputs.clone()).0[entry] > state.0[entry];
        commit(&state, &mut path.inputs);
        path.amount = amount;
        Response { stress: state.0[entry], is_stable: rises && state.is_elliptic() }
    }

    /// The response of the new material at each of some stretches, or amounts of shear, in any order.
    pub fn respond(&self, test: Test, amounts: &[f64]) -> Vec<Response> {
        let mut order: Vec<usize> = (0..amounts.len()).collect();
        order.sort_by(|&a, &b| {
            (amounts[a] - test.rest()).abs().total_cmp(&(amounts[b] - test.rest()).abs())
        });
        let mut responses = vec![Response { stress: f64::NAN, is_stable: false }; amounts.len()];
        // One path leads up from rest and one down.
        let mut paths = [self.start(test), self.start(test)];
        for k in order {
            responses[k] =
                self.advance(test, amounts[k], &mut paths[usize::from(amounts[k] < test.rest())]);
        }
        responses
    }

    /// The response of one piece that is taken from rest through some amounts in turn.
    pub fn follow(&self, test: Test, amounts: &[f64]) -> Vec<Response> {
        let mut path = self.start(test);
        amounts.iter().map(|&amount| self.advance(test, amount, &mut path)).collect()
    }
}
