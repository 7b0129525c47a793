//! A point of an inelastic material, as its model declares it.

use std::sync::LazyLock;

use piola_core::prelude::*;
use piola_expr::{Placeholders, directional_derivative, gradient, without_cancellation};

use crate::split_energy::SplitEnergy;
use crate::symbols::SYMBOLS;

/// The bulk modulus that stays in a material that flows, over its yield stress. A pressure field carries the rest.
const KEPT_IN_FLOW: f64 = 15.0;

/// An internal variable. It is zero in the new material.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct InternalVariable {
    /// Its value when it was last committed.
    pub before: Expr,
    /// Its [present](MaterialPoint::update) value. The stress is the derivative of the energy with this held.
    pub now: Expr,
}

/// A variable with all that is said of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub variable: InternalVariable,
    /// In the gradient and the earlier values alone.
    pub update: Expr,
    pub rested: Expr,
    /// Whether the spline model reads it from the nodes, and keeps none of its own.
    pub is_nodal: bool,
}

/// The fluid in a porous material.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pores {
    /// The change of volume that its pressure works on, and that which it leaves with no flow.
    pub strain: Expr,
    pub held: Expr,
    pub conductance: Matrix,
}

/// What an [`Inelastic`](crate::Inelastic) model builds on. All is in the scene's units, and may read the
/// [deformation gradient](crate::Mechanics::deformation_gradient), the position and node fields.
#[derive(Clone, Debug)]
pub struct MaterialPoint {
    pub(crate) energy: Expr,
    pub(crate) split: Option<SplitEnergy>,
    pub(crate) setting: Setting,
    /// The models that have acted on it so far.
    pub(crate) models: Vec<&'static str>,
    pub(crate) entries: Vec<Entry>,
    /// The name of each field that holds some of them, and their number.
    pub(crate) fields: Vec<(String, usize)>,
    pub(crate) dissipated: Expr,
    pub(crate) latent: Expr,
    pub(crate) hidden: Expr,
    /// That of the nodal variables, and that of the others.
    pub(crate) step_errors: [[Expr; 2]; 2],
    pub(crate) reports: Vec<Observable>,
    pub(crate) vibration: [Expr; 2],
    /// The equivalent plastic strain so far, if it flows.
    pub(crate) flow: Option<Expr>,
    pub(crate) pores: Option<Pores>,
    pub(crate) weakening: Option<(Expr, f64)>,
}

/// The kind of run that a point is in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setting {
    pub dim: usize,
    pub is_relaxed: bool,
    pub is_plane_stress: bool,
    pub vibrates: bool,
}

impl MaterialPoint {
    pub(crate) fn new(energy: Expr, split: Option<SplitEnergy>, setting: Setting) -> MaterialPoint {
        let zero = Expr::zero();
        MaterialPoint {
            energy,
            split,
            setting,
            models: Vec::new(),
            entries: Vec::new(),
            fields: Vec::new(),
            dissipated: zero,
            latent: zero,
            hidden: zero,
            step_errors: [[zero; 2]; 2],
            reports: Vec::new(),
            vibration: [zero; 2],
            flow: None,
            pores: None,
            weakening: None,
        }
    }

    /// The dimension of the body.
    pub fn dim(&self) -> usize {
        self.setting.dim
    }

    /// Whether the run seeks the state after a very long time, and so has no [interval](MaterialPoint::interval).
    pub fn is_relaxed(&self) -> bool {
        self.setting.is_relaxed
    }

    /// Whether the body is a sheet in plane stress.
    pub fn is_plane_stress(&self) -> bool {
        self.setting.is_plane_stress
    }

    /// Refuses the present model beside any of some others, by the names of their components.
    pub fn refuse_beside(&self, others: &[&str], reader: Reader<'_>) -> Result {
        self.models.iter().find(|it| others.contains(it)).map_or(Ok(()), |other| {
            Err(reader.error(
                format!("this does not work beside {other}"),
                "leave one of the two out, or give each a Region of its own",
            ))
        })
    }

    /// The energy per undeformed volume so far.
    pub fn energy(&self) -> Expr {
        self.energy
    }

    /// The same with its volumetric term apart, if it has one.
    pub fn split(&self) -> Option<SplitEnergy> {
        self.split
    }

    /// The energy at the same change of shape with no change of volume.
    pub fn isochoric_energy(&self) -> Expr {
        let f = Matrix::identity() + Matrix::from_slice(3, &SYMBOLS.gradient);
        let isochoric = f * f.determinant().pow(-1.0 / 3.0) - Matrix::identity();
        self.energy.replace(&SYMBOLS.gradient, &isochoric.entries(3))
    }

    /// The shear modulus and the bulk modulus of the new material at rest.
    pub fn moduli(&self) -> [Expr; 2] {
        let variables = self.entries.iter().flat_map(|it| [it.variable.before, it.variable.now]);
        let state: Vec<Expr> = SYMBOLS.gradient.into_iter().chain(variables).collect();
        let [along, across] = [0, 1].map(|k| {
            let by = [SYMBOLS.gradient[k]];
            gradient(gradient(self.energy, &by)[0], &by)[0]
                .replace(&state, &vec![Expr::zero(); state.len()])
        });
        [across, along - 4.0 / 3.0 * across]
    }

    /// Adds to the energy.
    pub fn add_energy(&mut self, energy: Expr) {
        self.energy += energy;
        self.split.iter_mut().for_each(|split| split.rest += energy);
    }

    /// Replaces the energy.
    pub fn set_energy(&mut self, energy: Expr) {
        (self.energy, self.split) = (energy, None);
    }

    /// Replaces it by one that has its volumetric term apart.
    pub fn set_split(&mut self, split: SplitEnergy) {
        (self.energy, self.split) = (split.whole(), Some(split));
    }

    /// The same expressions in the deformation gradient, in a form that keeps its digits at small strain.
    pub fn exact(expressions: &[Expr]) -> Vec<Expr> {
        without_cancellation(expressions, &SYMBOLS.gradient)
    }

    /// Some new internal variables. Checkpoints and the stages of a script know them by their name.
    pub fn variables(&mut self, name: &str, count: usize) -> Vec<InternalVariable> {
        static FAMILY: LazyLock<Placeholders> = LazyLock::new(Placeholders::default);
        let mut family = FAMILY.clone();
        family.by_ref().take(2 * self.entries.len()).for_each(drop);
        let draw = |_| {
            let [before, now] = family.draw();
            InternalVariable { before, now }
        };
        let new: Vec<InternalVariable> = (0..count).map(draw).collect();
        let entry = |&variable: &InternalVariable| Entry {
            variable,
            update: variable.before,
            rested: Expr::zero(),
            is_nodal: false,
        };
        self.entries.extend(new.iter().map(entry));
        self.fields.push((name.to_string(), count));
        new
    }

    /// One new internal variable.
    pub fn variable(&mut self, name: &str) -> InternalVariable {
        self.variables(name, 1)[0]
    }

    fn entry(&mut self, variable: InternalVariable) -> impl Iterator<Item = &mut Entry> {
        self.entries.iter_mut().filter(move |it| it.variable.now == variable.now)
    }

    /// Expressions with the update of each variable in place.
    pub(crate) fn resolved(&self, expressions: &[Expr]) -> Vec<Expr> {
        let (symbols, values): (Vec<_>, Vec<_>) =
            self.entries.iter().map(|it| (it.variable.now, it.update)).unzip();
        Expr::replace_all(expressions, &symbols, &values)
    }

    /// Gives a variable its present value. That may read those of the variables that already have theirs.
    pub fn update(&mut self, variable: InternalVariable, value: Expr) {
        let value = self.resolved(&[value])[0];
        self.entry(variable).for_each(|it| it.update = value);
    }

    /// Gives it the value that it starts with where an earlier stage has deformed the body without this model.
    pub fn start_rested(&mut self, variable: InternalVariable, value: Expr) {
        let value = self.resolved(&[value])[0];
        self.entry(variable).for_each(|it| it.rested = value);
    }

    /// The time since the variables were last committed.
    pub fn interval() -> Expr {
        SYMBOLS.interval
    }

    /// The whole first Piola stress, for variables and reports that the energy does not read.
    pub fn stress() -> Matrix {
        Matrix::from_slice(3, &SYMBOLS.stress)
    }

    /// The whole energy, for the same.
    pub fn whole_energy() -> Expr {
        SYMBOLS.energy
    }

    /// The root of a residual, after so many iterations of Newton's method from a guess. All but the last stay within
    /// some bounds. The tangent is that of the exact root.
    pub fn solve(
        guess: Expr,
        [low, high]: [Expr; 2],
        iterations: usize,
        residual: impl FnOnce(Expr) -> Expr,
    ) -> Expr {
        let (unknown, residual) = ([SYMBOLS.unknown], residual(SYMBOLS.unknown));
        let slope = directional_derivative(&[residual], &unknown, &[Expr::one()])[0];
        let held = |it: Expr| it.replace(&SYMBOLS.gradient, &SYMBOLS.resting);
        let step = (unknown[0] - residual / slope).max(low).min(high);
        let root = [held((1..iterations).fold(guess, |root, _| step.replace(&unknown, &[root])))];
        (unknown[0] - residual / held(slope)).replace(&unknown, &root)
    }

    /// Adds to the energy per volume that has become heat so far.
    pub fn add_dissipated(&mut self, energy: Expr) {
        self.dissipated += energy;
    }

    /// Adds to that which is lost but is no heat, as that of a new surface.
    pub fn add_latent(&mut self, energy: Expr) {
        self.latent += energy;
    }

    /// Adds to what is truly stored beyond the [energy](MaterialPoint::energy), where that is only a potential of the stress.
    pub fn add_hidden(&mut self, energy: Expr) {
        self.hidden += energy;
    }

    /// States the error of a stress that the [interval](MaterialPoint::interval) makes, and the size of that stress. A slow
    /// process takes substeps until the first is within 1e-3 of the second, over the whole body.
    pub fn set_step_error(&mut self, error: Expr, size: Expr) {
        self.step_errors[usize::from(self.pores.is_some())] = [error, size];
    }

    /// Makes a value a field of the results, with a column of its own in tables.
    pub fn report(
        &mut self,
        [name, column]: [&str; 2],
        dimension: Dimension,
        value: Expr,
    ) -> &mut Observable {
        let mut field = Observable::new(name, dimension, [(column, value)]);
        field.in_histories = true;
        self.reports.push_mut(field)
    }

    /// [`Mechanics::add_vibration_in`](crate::Mechanics::add_vibration_in) for this point.
    pub fn add_vibration(&mut self, energies: impl FnOnce(Expr) -> [Expr; 2]) {
        if self.setting.vibrates {
            let more = energies(piola_tangent::Point::angular_frequency());
            self.vibration = [0, 1].map(|k| self.vibration[k] + more[k]);
        }
    }

    /// States, once it has its [split](MaterialPoint::set_split), that it flows with no change of volume at about this stress, and
    /// which variable is its equivalent plastic strain.
    /// It then does not lock, its waves are taken as elastic, and a static run follows it in short strides.
    pub fn let_flow(&mut self, yield_stress: Expr, strain: InternalVariable) {
        self.flow = Some(strain.before);
        self.split.iter_mut().for_each(|it| it.most_kept = Some(KEPT_IN_FLOW * yield_stress));
    }

    /// States that cracks leave this share of its stiffness, which varies over a length.
    pub fn let_crack(&mut self, integrity: Expr, length: f64) {
        self.weakening = Some((integrity, length));
    }

    /// Fills it with a fluid whose pressure `p` is an unknown of a static run, and returns that. The energy gets `-p strain`, and
    /// `strain - held = Div(conductance Grad p)`. The conductance is that of a whole [interval](MaterialPoint::interval), which
    /// here is a very long one in a [relaxed](MaterialPoint::is_relaxed) run.
    pub fn saturate(&mut self, strain: Expr, held: Expr, conductance: Matrix) -> Expr {
        self.set_energy(self.energy - SYMBOLS.pore_pressure * strain);
        self.hidden += SYMBOLS.pore_pressure * strain;
        self.pores = Some(Pores { strain, held, conductance });
        SYMBOLS.pore_pressure
    }

    /// Changes all its expressions.
    pub(crate) fn rewrite(&mut self, change: impl FnOnce(&[Expr]) -> Vec<Expr>) {
        let mut slots =
            vec![&mut self.energy, &mut self.dissipated, &mut self.latent, &mut self.hidden];
        slots.extend(self.step_errors.as_flattened_mut());
        slots.extend(self.split.iter_mut().flat_map(|it| {
            [&mut it.rest, &mut it.shear, &mut it.volume]
                .into_iter()
                .chain(&mut it.bulk)
                .chain(&mut it.most_kept)
        }));
        slots.extend(
            self.entries
                .iter_mut()
                .flat_map(|it| [&mut it.variable.before, &mut it.update, &mut it.rested]),
        );
        slots.extend(self.reports.iter_mut().flat_map(|it| &mut it.components).map(|it| &mut it.1));
        if let Some(Pores { strain, held, conductance }) = &mut self.pores {
            slots.extend(
                [strain, held]
                    .into_iter()
                    .chain(conductance.0.iter_mut().flat_map(|row| &mut row.0)),
            );
        }
        slots.extend(&mut self.flow);
        slots.extend(self.weakening.as_mut().map(|it| &mut it.0));
        let changed = change(&slots.iter().map(|it| **it).collect::<Vec<_>>());
        slots.into_iter().zip(changed).for_each(|(slot, new)| *slot = new);
    }

    /// The variables that a quadrature point must keep for its equations.
    pub(crate) fn kept_at_points(&self) -> Vec<Entry> {
        let of_pores =
            self.pores.iter().flat_map(|it| it.conductance.entries(3).into_iter().chain([it.held]));
        let mut read = self.resolved(
            &of_pores.chain([self.energy]).chain(self.step_errors[1]).collect::<Vec<_>>(),
        );
        let mut kept = Vec::new();
        loop {
            let symbols: Vec<Expr> =
                piola_expr::symbols(&read).into_iter().map(Expr::symbol).collect();
            let found: Vec<Entry> = self
                .entries
                .iter()
                .filter(|it| !it.is_nodal && symbols.contains(&it.variable.before))
                .copied()
                .collect();
            if found.len() == kept.len() {
                return kept;
            }
            read.extend(found.iter().map(|it| it.update));
            kept = found;
        }
    }
}
