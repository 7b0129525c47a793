//! The stress of a node, from the energies of the materials in its cell.
//!
//! A cell that an interface crosses is a laminate: its materials share the stretch along the interface
//! and the traction across it, and differ by a jump `a ⊗ n`. In plane stress the thickness is free too.
//! These unknowns minimise the energy. Each node stores them as an affine function of the gradient,
//! which one Newton step renews at every projection.

use piola_core::prelude::*;
use piola_expr::{directional_derivative, gradient, without_cancellation};

use crate::Mechanics;
use crate::sharpening::Sharpening;
use crate::softening::Softening;
use crate::split_energy::SplitEnergy;
use crate::symbols::{SYMBOLS, at_rest, evaluated, gradient_symbol};
use crate::unknowns::Unknowns;

/// A cell with more than this share of one material has no jump, whose equation would be singular.
const PURE: f64 = 0.9999;
/// A smaller stress at rest, beside the stiffness, is what is left of terms that should cancel.
const ROUND_OFF: f64 = 1e-13;

/// One material, in [`gradient_symbol`].
#[derive(Clone, Debug)]
pub(crate) struct Phase {
    /// The parts that are made of it.
    pub parts: Vec<usize>,
    pub fraction: Expr,
    /// Whether a plugin has added a term to its material.
    has_additions: bool,
    pub energy: Expr,
    /// The same with its volumetric term apart, if a pressure field carries that.
    pub split: Option<SplitEnergy>,
    pub growth: Expr,
    /// Its density, and the energies that a small vibration adds. They are zero unless one, or a gradient under weight, is asked for.
    pub vibration: (Expr, [Expr; 2]),
    /// A point that holds some of it.
    pub point: glam::DVec3,
}

/// The materials of the body, or none if it is no solid.
pub(crate) fn phases(
    mechanics: &Mechanics,
    parts: &Parts,
    context: &Context,
) -> Option<Vec<Phase>> {
    let mut phases: Vec<Phase> = Vec::new();
    for (part, entity) in parts.entities().iter().enumerate() {
        let energy = mechanics
            .material(*entity, parts)
            .into_iter()
            .chain(mechanics.energy)
            .reduce(|a, b| a + b)?;
        let energy =
            context.bound(energy + mechanics.additions.get(entity).copied().unwrap_or_default());
        let (growth, fraction) =
            (
                context.bound(mechanics.growth_factors.iter().fold(
                    mechanics.growth.get(entity).copied().unwrap_or_default(),
                    |strain, &it| strain * it,
                )),
                parts.fractions()[part],
            );
        let none = mechanics.weighs_each_part().then(Default::default);
        let vibration = mechanics.vibration.as_ref().or(none.as_ref()).map(|all| {
            let density =
                mechanics.densities.get(entity).or(mechanics.densities.get(&parts.entities()[0]));
            (
                density.copied().unwrap_or_default(),
                all.get(entity).copied().unwrap_or_default().map(|it| context.bound(it)),
            )
        });
        let vibration = vibration.unwrap_or_default();
        match phases
            .iter_mut()
            .find(|it| (it.energy, it.growth, it.vibration) == (energy, growth, vibration))
        {
            Some(phase) => {
                phase.fraction += fraction;
                phase.parts.push(part);
            }
            None => {
                let has_additions = mechanics.additions.contains_key(entity);
                let owner = [entity, &parts.entities()[0]]
                    .into_iter()
                    .find(|it| mechanics.materials.contains_key(it));
                let others =
                    mechanics.energy.into_iter().chain(mechanics.additions.get(entity).copied());
                let split =
                    owner.and_then(|owner| mechanics.splits.get(owner)).map(|split| SplitEnergy {
                        rest: context.bound(split.rest + others.sum::<Expr>()),
                        shear: context.bound(split.shear),
                        bulk: split.bulk.map(|bulk| context.bound(bulk)),
                        ..*split
                    });
                let (parts, point) = (vec![part], glam::DVec3::ZERO);
                phases.push(Phase {
                    parts,
                    fraction,
                    has_additions,
                    energy,
                    split,
                    growth,
                    vibration,
                    point,
                });
            }
        }
    }
    if let [only] = &mut phases[..] {
        only.fraction = Expr::one();
    }
    Some(phases)
}

impl Phase {
    pub fn with_energy(&self, energy: Expr) -> Phase {
        Phase { energy, ..self.clone() }
    }

    /// [`law`] with the growth in place.
    pub fn law(&self, unit: f64, pattern: &Matrix) -> (Vec<Expr>, Expr) {
        if self.growth.is_zero() {
            return law(self.energy / unit, pattern);
        }
        let (symbols, stretch) = (gradient_symbol().entries(3), 1.0 + self.growth);
        let grown = Matrix::from_fn(3, |i, j| if i == j { symbols[4 * i] } else { pattern[i][j] });
        let (stress, energy) = law(self.energy / unit, &grown);
        let elastic = ((*pattern - Matrix::identity() * self.growth) * (1.0 / stretch)).entries(3);
        let stress = Expr::replace_all(&stress, &symbols, &elastic)
            .into_iter()
            .map(|entry| entry * (stretch * stretch));
        (stress.collect(), energy.replace(&symbols, &elastic) * stretch.pow(3.0))
    }

    /// Whether it is a plain material that has a stress only when it is deformed. `unit` is the
    /// size of its moduli.
    pub fn is_passive(&self, unit: f64) -> bool {
        let (stress, symbols) =
            (law(self.energy.nominal() / unit, &gradient_symbol()).0, gradient_symbol().entries(3));
        let at_rest = Expr::replace_all(&stress, &symbols, &[Expr::zero(); 9]);
        !self.has_additions && self.growth.is_zero() && at_rest.iter().all(|entry| entry.is_zero())
    }

    /// Whether a rigid turn leaves it free of stress, as it does not in linear elasticity.
    pub fn is_objective(&self) -> bool {
        // A quarter of a turn about Z.
        let turn = [-1.0, -1.0, 0.0, 1.0, -1.0, 0.0, 0.0, 0.0, 0.0].map(Expr::from);
        let [rested, turned] = [[Expr::zero(); 9], turn]
            .map(|it| self.energy.replace(&SYMBOLS.gradient, &it).evaluate(at_rest(self.point)));
        (turned - rested).abs() < 1e-6 * self.at_rest(self.point)[0]
    }

    /// The modulus of shear in the XY plane, which may depend on the position.
    pub fn shear_modulus(&self) -> Expr {
        let shear = [gradient_symbol()[0][1]];
        gradient(gradient(self.energy, &shear)[0], &shear)[0]
    }

    /// At a point at rest: the moduli of pressure and shear waves along X, and the largest stress.
    pub fn at_rest(&self, point: glam::DVec3) -> [f64; 3] {
        let symbols = gradient_symbol().entries(3);
        let stress = gradient(self.energy, &symbols);
        let modulus = |k: usize| {
            directional_derivative(&[stress[k]], &[symbols[k]], &[Expr::one()])[0]
                .evaluate(at_rest(point))
        };
        [
            modulus(0),
            modulus(1),
            stress.iter().map(|entry| entry.evaluate(at_rest(point)).abs()).fold(0.0, f64::max),
        ]
    }
}

/// What one of the phases does at a node.
#[derive(Clone, Debug)]
pub(crate) struct PhaseState {
    pub parts: Vec<usize>,
    pub fraction: Expr,
    /// The modulus at rest that it works with.
    pub shear_modulus: Expr,
    gradient: Matrix,
    stress: Matrix,
}

impl PhaseState {
    /// The size of its stress times its strain, over the cell, at a displacement gradient of the node.
    pub fn work(&self, of_node: Matrix) -> Expr {
        let [gradient, stress] = [self.gradient, self.stress].map(|it| evaluated(it, of_node));
        let strain = (gradient + gradient.transpose() + gradient.transpose() * gradient) * 0.5;
        let work = ((Matrix::identity() + gradient).inverse() * stress).contract(strain).abs();
        self.fraction.select(self.fraction * work, 0.0)
    }
}

/// A node's response, in [`gradient_symbol`] and the lattice's unit of stress.
#[derive(Clone, Debug)]
pub(crate) struct Constitutive {
    /// The 3 by 3 first Piola stress.
    pub stress: Matrix,
    pub energy: Expr,
    /// The strain across the plane.
    pub thickening: Expr,
    /// The gradient and the stress in the material that fills most of the cell.
    pub own: (Matrix, Matrix),
    /// The gradient in each of the [`Parts`].
    pub gradients: Vec<Matrix>,
    /// The share of its stiffness that this material works with.
    pub own_share: Expr,
    pub phases: Vec<PhaseState>,
    /// Not zero at a node that holds several materials.
    pub is_mixed: Expr,
    /// The passes that forget the unknowns, and that renew them for the gradient in its field.
    pub relax: Option<[PassId; 2]>,
}

impl Constitutive {
    pub fn new(
        (phases, softening, sharpening): (&[Phase], Option<&Softening>, &[Option<Sharpening>]),
        (plane_stress, hoop): (bool, Option<Expr>),
        unit: f64,
        stored: Field,
        (parts, mesh): (&Parts, &Discretization),
        engine: &mut Engine,
    ) -> Constitutive {
        let (dim, symbols) = (mesh.dim(), gradient_symbol().entries(3));
        let plane = Matrix::from_fn(dim, |i, j| symbols[3 * i + j]);
        let jump = Vector::from_fn(if phases.len() > 1 { dim } else { 0 }, |i| SYMBOLS.jump[i]);
        // The unknown of plane stress is the change of volume, which stays nearly affine in a rubber.
        let swelling = if plane_stress { symbols[8] } else { Expr::zero() };
        let spreading = plane.trace() + plane.cofactor()[2][2];
        let thickening =
            hoop.unwrap_or((swelling - spreading * f64::from(plane_stress)) / (1.0 + spreading));
        let with_thickness = |strain: Expr| plane + Vector::axis(2).outer(Vector::axis(2)) * strain;
        let common = with_thickness(thickening);
        let pattern = with_thickness(hoop.map_or(swelling, |_| symbols[8]));
        // Any distinct numbers will do, less their mean.
        let mean: Expr =
            phases.iter().zip(0..).map(|(phase, k)| phase.fraction * f64::from(k)).sum();
        let lever = |k: usize| k as f64 - mean;
        let gradient_of = |k: usize| common + (jump * lever(k)).outer(parts.normal());

        let laws: Vec<(Vec<Expr>, Expr)> =
            phases.iter().map(|phase| phase.law(unit, &pattern)).collect();
        let share = |k: usize| softening.map_or(Expr::one(), |softening| softening.shares[k]);
        let at = |stress: &[Expr], gradient| evaluated(Matrix::from_slice(3, stress), gradient);
        let sharp = |k: usize| sharpening.get(k).copied().flatten();
        let fillers: Vec<_> = (0..phases.len())
            .map(|k| {
                let Sharpening { factor, filler: [weight, energy] } = sharp(k)?;
                Some((factor, weight, phases[k].with_energy(energy).law(unit, &pattern)))
            })
            .collect();
        let stress_of = |k: usize, gradient: Matrix| {
            let own = at(&laws[k].0, gradient) * share(k);
            fillers[k]
                .as_ref()
                .map_or(own, |(factor, weight, law)| own * *factor + at(&law.0, gradient) * *weight)
        };
        let true_stress = |k: usize| {
            let own = at(&laws[k].0, gradient_of(k)) * share(k);
            sharp(k).map_or(own, |it| it.true_stress(own, gradient_of(k), parts.normal()))
        };
        // A material that is absent may have no value there, so it is selected away.
        let present = |k: usize, value: Expr| phases[k].fraction.select(value, 0.0);
        let weighted = |k: usize, stress: Matrix| {
            Matrix::from_fn(3, |i, j| present(k, phases[k].fraction * stress[i][j]))
        };
        let each = || 0..phases.len();
        let is_mixed = each().map(|k| present(k, phases[k].fraction.less(PURE))).sum::<Expr>();

        let unknowns: Vec<Expr> =
            jump.0.into_iter().chain([swelling]).filter(|unknown| !unknown.is_zero()).collect();
        let (mut values, mut relax) = (Vec::new(), None);
        if !unknowns.is_empty() {
            let guarded = |k: usize| {
                weighted(
                    k,
                    stress_of(k, Matrix::from_fn(3, |i, j| present(k, gradient_of(k)[i][j]))),
                )
            };
            let traction: Vector = each().map(|k| guarded(k) * parts.normal() * lever(k)).sum();
            let mut residuals: Vec<Expr> = (0..dim)
                .filter(|_| phases.len() > 1)
                .map(|i| is_mixed.select(traction[i], jump[i]))
                .collect();
            residuals.extend(plane_stress.then(|| each().map(|k| guarded(k)[2][2]).sum::<Expr>()));
            let reach = each().map(|k| present(k, lever(k).abs())).fold(Expr::zero(), Expr::max);
            let scales: Vec<Expr> = unknowns
                .iter()
                .map(|&unknown| if unknown == swelling { 1.0 / (1.0 + unknown) } else { reach })
                .collect();
            let nodes = (!plane_stress).then(|| parts.mixed_nodes());
            let (affine, passes) = Unknowns { symbols: &unknowns, residuals, scales }.declare(
                &plane.entries(dim),
                stored,
                nodes,
                engine,
            );
            (values, relax) = (affine, Some(passes));
        }

        let solved = |matrix: Matrix| {
            matrix.map_all(|entries| Expr::replace_all(entries, &unknowns, &values))
        };
        let stress: Matrix = each().map(|k| weighted(k, stress_of(k, gradient_of(k)))).sum();
        let energy = |k: usize| {
            let own = laws[k].1 * share(k);
            let whole = fillers[k]
                .as_ref()
                .map_or(own, |(factor, weight, law)| own * *factor + law.1 * *weight);
            present(k, phases[k].fraction * whole.replace(&symbols, &gradient_of(k).entries(3)))
        };
        let prevailing = |mixture: Matrix, of: &dyn Fn(usize) -> Matrix| {
            each().fold(mixture, |other, k| {
                let own = of(k);
                Matrix::from_fn(3, |i, j| {
                    phases[k].fraction.less(0.5).select(other[i][j], own[i][j])
                })
            })
        };
        Constitutive {
            gradients: (0..parts.entities().len())
                .map(|part| {
                    solved(gradient_of(
                        each().find(|&k| phases[k].parts.contains(&part)).unwrap_or(0),
                    ))
                })
                .collect(),
            stress: solved(stress),
            energy: each().map(energy).sum::<Expr>().replace(&unknowns, &values),
            thickening: thickening.replace(&unknowns, &values),
            own: (
                solved(prevailing(common, &gradient_of)),
                solved(prevailing(stress, &true_stress)),
            ),
            own_share: each().fold(Expr::one(), |other, k| match share(k) == Expr::one() {
                true => other,
                false => phases[k].fraction.less(0.5).select(other, share(k)),
            }),
            phases: each()
                .map(|k| PhaseState {
                    parts: phases[k].parts.clone(),
                    fraction: phases[k].fraction,
                    shear_modulus: phases[k].shear_modulus().replace(&symbols, &[Expr::zero(); 9])
                        * share(k),
                    gradient: solved(gradient_of(k)),
                    stress: solved(stress_of(k, gradient_of(k))),
                })
                .collect(),
            is_mixed,
            relax,
        }
    }
}

/// The stress and the energy where the gradient has the entries of `pattern`, each with all its
/// digits at small strain.
fn law(energy: Expr, pattern: &Matrix) -> (Vec<Expr>, Expr) {
    let symbols = gradient_symbol().entries(3);
    let all = Expr::replace_all(
        &[gradient(energy, &symbols), vec![energy]].concat(),
        &symbols,
        &pattern.entries(3),
    );
    let all = without_cancellation(&all, &symbols);
    // Removes the round-off that is left at rest where terms should cancel.
    let rests = Expr::replace_all(&all, &symbols, &[Expr::zero(); 9]);
    let clean = |(entry, rest): (Expr, Expr)| match (rest.as_constant(), &entry.operands()[..]) {
        (Some(value), &[constant, change])
            if value.abs() < ROUND_OFF && constant == rest && !rest.is_zero() =>
        {
            change
        }
        _ => entry,
    };
    let all: Vec<Expr> = all.into_iter().zip(rests).map(clean).collect();
    (all[..9].to_vec(), all[9])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stress_of_an_energy_keeps_its_digits_at_small_strain() {
        // The neo-Hookean law with both Lamé constants 1, which is Hooke's there.
        let f = Mechanics::deformation_gradient();
        let energy = 0.5 * (f.contract(f) - 3.0) - f.determinant().ln()
            + 0.5 * f.determinant().ln().pow(2.0);
        let (stress, _) = law(energy, &gradient_symbol());
        let stretch =
            |symbol| if Expr::symbol(symbol) == SYMBOLS.gradient[0] { 1e-14 } else { 0.0 };
        for (entry, expected) in [(0, 3.0), (4, 1.0), (1, 0.0)] {
            assert!((stress[entry].evaluate(stretch) / 1e-14 - expected).abs() < 1e-9);
        }
    }
}
