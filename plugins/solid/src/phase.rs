//! One material of a body, and its stress.

use piola_core::prelude::*;
use piola_expr::{directional_derivative, gradient, without_cancellation};

use crate::Mechanics;
use crate::material_point::MaterialPoint;
use crate::split_energy::SplitEnergy;
use crate::symbols::{SYMBOLS, at_rest, gradient_symbol};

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
    /// The row of that field that its energy reads, if any.
    pub pressure: Option<Expr>,
    pub growth: Expr,
    /// Its density, and the energies that a small vibration adds. They are zero unless one, or a gradient under weight, is asked for.
    pub vibration: (Expr, [Expr; 2]),
    /// Its internal variables, and all else that goes beyond elasticity.
    pub inelastic: Option<MaterialPoint>,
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
        let inelastic = mechanics.points.get(entity).cloned();
        // Variables that its equations read are those of one part alone.
        let identity = |it: &Option<MaterialPoint>| {
            it.as_ref()
                .map(|it| it.resolved(&[it.energy, it.pores.map_or(Expr::zero(), |it| it.held)]))
        };
        let energy = (inelastic.as_ref().map(|it| it.energy))
            .or(mechanics.material(*entity, parts))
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
        match phases.iter_mut().find(|it| {
            (it.energy, it.growth, it.vibration) == (energy, growth, vibration)
                && identity(&it.inelastic) == identity(&inelastic)
        }) {
            Some(phase) => {
                phase.fraction += fraction;
                phase.parts.push(part);
            }
            None => {
                let has_additions = mechanics.additions.contains_key(entity) || inelastic.is_some();
                let owner = [entity, &parts.entities()[0]]
                    .into_iter()
                    .find(|it| mechanics.materials.contains_key(it));
                let others =
                    mechanics.energy.into_iter().chain(mechanics.additions.get(entity).copied());
                let own = owner.and_then(|owner| mechanics.splits.get(owner));
                let split = inelastic.as_ref().map_or(own, |it| it.split.as_ref()).map(|split| {
                    SplitEnergy {
                        rest: context.bound(split.rest + others.sum::<Expr>()),
                        shear: context.bound(split.shear),
                        bulk: split.bulk.map(|bulk| context.bound(bulk)),
                        ..*split
                    }
                });
                let (parts, point) = (vec![part], glam::DVec3::ZERO);
                phases.push(Phase {
                    pressure: None,
                    parts,
                    fraction,
                    has_additions,
                    energy,
                    split,
                    growth,
                    vibration,
                    inelastic,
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

/// The share of its stiffness that cracks leave to a node.
pub(crate) fn integrity(phases: &[Phase]) -> Expr {
    1.0 - phases.iter().filter_map(|it| Some(it.fraction * (1.0 - it.integrity()?))).sum::<Expr>()
}

impl Phase {
    pub fn with_energy(&self, energy: Expr) -> Phase {
        Phase { energy, ..self.clone() }
    }

    pub fn with_pressure(self, pressure: Option<Expr>) -> Phase {
        Phase { pressure, ..self }
    }

    /// The same as the lattice has it: with no derivative held back, and with [a switch](crate::symbols::Symbols::may_yield) on its flow.
    pub fn on_lattice(mut self) -> Phase {
        if let Some(point) = &mut self.inelastic {
            point.rewrite(|all| Expr::replace_all(all, &SYMBOLS.resting, &SYMBOLS.gradient));
            for entry in point.entries.iter_mut().filter(|_| point.flow.is_some()) {
                entry.update = SYMBOLS.may_yield.select(entry.update, entry.variable.before);
            }
        }
        self
    }

    pub fn flows(&self) -> bool {
        self.inelastic.as_ref().is_some_and(|it| it.flow.is_some())
    }

    pub fn flows_or_cracks(&self) -> bool {
        self.flows() || self.integrity().is_some()
    }

    pub fn is_porous(&self) -> bool {
        self.inelastic.as_ref().is_some_and(|it| it.pores.is_some())
    }

    /// The share of its stiffness that cracks leave, if it can have any.
    pub fn integrity(&self) -> Option<Expr> {
        Some(self.inelastic.as_ref()?.weakening?.0)
    }

    /// What is left of a displacement gradient without the growth.
    pub fn elastic_part(&self, gradient: Matrix) -> Matrix {
        (gradient - Matrix::identity() * self.growth) * (1.0 / (1.0 + self.growth))
    }

    /// The present value of each internal variable, and its update.
    fn updates(&self) -> [Vec<Expr>; 2] {
        self.inelastic
            .iter()
            .flat_map(|it| &it.entries)
            .map(|it| (it.variable.now, it.update))
            .unzip()
            .into()
    }

    /// [`law`] with the growth in place.
    pub fn law(&self, unit: f64, pattern: &Matrix) -> (Vec<Expr>, Expr) {
        let law =
            |energy: Expr, pattern: &Matrix| law(energy, pattern, self.updates(), self.pressure);
        if self.growth.is_zero() {
            return law(self.energy / unit, pattern);
        }
        let (symbols, stretch) = (gradient_symbol().entries(3), 1.0 + self.growth);
        let grown = Matrix::from_fn(3, |i, j| if i == j { symbols[4 * i] } else { pattern[i][j] });
        let (stress, energy) = law(self.energy / unit, &grown);
        let elastic = self.elastic_part(*pattern).entries(3);
        let stress = Expr::replace_all(&stress, &symbols, &elastic)
            .into_iter()
            .map(|entry| entry * (stretch * stretch));
        (stress.collect(), energy.replace(&symbols, &elastic) * stretch.pow(3.0))
    }

    /// Whether it is a plain material that has a stress only when it is deformed. `unit` is the
    /// size of its moduli.
    pub fn is_passive(&self, unit: f64) -> bool {
        let (stress, symbols) = (
            law(self.energy.nominal() / unit, &gradient_symbol(), Default::default(), None).0,
            gradient_symbol().entries(3),
        );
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
        let state = [self.updates()[0].clone(), vec![SYMBOLS.pore_pressure]].concat();
        gradient(gradient(self.energy, &shear)[0], &shear)[0]
            .replace(&state, &vec![Expr::zero(); state.len()])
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

/// The stress and the energy where the gradient has the entries of `pattern`, each with all its
/// digits at small strain. Some internal variables are held in the derivative, and then get their updates.
/// A `pressure` is as small as the strain.
fn law(
    energy: Expr,
    pattern: &Matrix,
    [variables, updates]: [Vec<Expr>; 2],
    pressure: Option<Expr>,
) -> (Vec<Expr>, Expr) {
    let in_pattern = |all: &[Expr]| Expr::replace_all(all, &SYMBOLS.gradient, &pattern.entries(3));
    let all = in_pattern(&[gradient(energy, &SYMBOLS.gradient), vec![energy]].concat());
    let symbols = [&SYMBOLS.gradient[..], &variables, pressure.as_slice()].concat();
    let all = without_cancellation(&all, &symbols);
    // Removes the round-off that is left at rest where terms should cancel.
    let rests = Expr::replace_all(&all, &symbols, &vec![Expr::zero(); symbols.len()]);
    let clean = |(entry, rest): (Expr, Expr)| match (rest.as_constant(), &entry.operands()[..]) {
        (Some(value), &[constant, change])
            if value.abs() < ROUND_OFF && constant == rest && !rest.is_zero() =>
        {
            change
        }
        _ => entry,
    };
    let all: Vec<Expr> = all.into_iter().zip(rests).map(clean).collect();
    let all = Expr::replace_all(&all, &variables, &in_pattern(&updates));
    (all[..9].to_vec(), all[9])
}

/// The equivalent plastic strain of a node so far.
pub(crate) fn plastic_strain(phases: &[Phase]) -> Expr {
    phases.iter().filter_map(|it| it.inelastic.as_ref()?.flow).sum()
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
        let (stress, _) = law(energy, &gradient_symbol(), Default::default(), None);
        let stretch =
            |symbol| if Expr::symbol(symbol) == SYMBOLS.gradient[0] { 1e-14 } else { 0.0 };
        for (entry, expected) in [(0, 3.0), (4, 1.0), (1, 0.0)] {
            assert!((stress[entry].evaluate(stretch) / 1e-14 - expected).abs() < 1e-9);
        }
    }
}
