//! The stress of a node, from the energies of the materials in its cell.
//!
//! A cell that an interface crosses is a laminate: its materials share the stretch along the interface
//! and the traction across it, and differ by a jump `a ⊗ n`. In plane stress the thickness is free too.
//! These unknowns minimise the energy. Each node stores them as an affine function of the gradient,
//! which one Newton step renews at every projection.

use piola_core::prelude::*;

use crate::phase::Phase;
use crate::sharpening::Sharpening;
use crate::softening::Softening;
use crate::symbols::{SYMBOLS, evaluated, gradient_symbol};
use crate::unknowns::Unknowns;

/// A cell with more than this share of one material has no jump, whose equation would be singular.
const PURE: f64 = 0.9999;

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
    /// The same with no further flow. Its tangent is that of the fastest waves.
    pub elastic_stress: Matrix,
    pub energy: Expr,
    /// The stress and the energy of each phase at its own gradient.
    pub laws: Vec<(Matrix, Expr)>,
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
        let yielding =
            |all: &[Expr], may: f64| Expr::replace_all(all, &[SYMBOLS.may_yield], &[may.into()]);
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
            let (affine, passes) = Unknowns {
                symbols: &unknowns,
                elastic: yielding(&residuals, 0.0),
                residuals: yielding(&residuals, 1.0),
                scales,
            }
            .declare(&plane.entries(dim), stored, nodes, engine);
            (values, relax) = (affine, Some(passes));
        }

        let solved_if = |matrix: Matrix, may: f64| {
            matrix.map_all(|entries| Expr::replace_all(&yielding(entries, may), &unknowns, &values))
        };
        let solved = |matrix: Matrix| solved_if(matrix, 1.0);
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
            elastic_stress: solved_if(stress, 0.0),
            energy: yielding(&[each().map(energy).sum()], 1.0)[0].replace(&unknowns, &values),
            laws: laws
                .iter()
                .map(|it| (Matrix::from_slice(3, &yielding(&it.0, 1.0)), yielding(&[it.1], 1.0)[0]))
                .collect(),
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
