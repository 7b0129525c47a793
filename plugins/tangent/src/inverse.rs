//! The factored tangent, bordered by the rigid motions that nothing resists and by the controls.

use std::sync::Arc;

use crate::fields::Fields;
use crate::joint::Joint;
use crate::member::Member;
use crate::problem::Equation;
use crate::sparse::{Factor, Symmetric};
use crate::vectors::{add, dot, scaled, sum};

/// The springs that make the tangent of a free piece regular, over the stiffness of a compact one. They
/// only slow the iteration down.
const TETHER: f64 = 1e-7;
/// Those beside the stiff springs of contact.
const TETHER_IN_CONTACT: f64 = 1e-5;
/// The change of a control in a difference of the residual, over its typical size.
const NUDGE: f64 = 1e-7;

/// One more row and column, which is eliminated after those before it.
#[derive(Clone, Debug)]
struct Border {
    column: Vec<f64>,
    /// What that column does as a force.
    answer: Vec<f64>,
    pivot: f64,
    /// Its unknown. A constraint's multiplier has none.
    place: Option<usize>,
    /// Whether a stable state has a negative pivot here.
    is_multiplier: bool,
}

/// The state whose tangent an inverse is.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub unknowns: Vec<f64>,
    pub time: f64,
    pub fields: Fields,
}

#[derive(Clone, Debug)]
pub(crate) struct Inverse {
    factor: Arc<Factor>,
    borders: Vec<Border>,
    /// The unknowns that are controls.
    controls: Vec<std::ops::Range<usize>>,
    /// The independent motions that keep the constraints and lower the energy.
    pub unstable_modes: usize,
    /// How the unknowns change with the load factor of a path.
    pub along_path: Option<Vec<f64>>,
    pub origin: Origin,
}

/// The stiffness for each of its volumes of the springs that keep a free body's tangent regular.
pub(crate) fn tether(member: &Member<'_>, joint: &Joint<'_>) -> f64 {
    let share = if joint.histories.is_empty() { TETHER } else { TETHER_IN_CONTACT };
    share * member.state.system.problem.softest() / member.state.length().powi(2) * member.energy
}

impl Inverse {
    /// That of a matrix plus `drag` times the lumped mass, with the motions held that some forces measure. `None` if this is singular.
    pub fn new(
        matrix: Symmetric,
        joint: &Joint<'_>,
        drag: f64,
        held: &[Vec<f64>],
    ) -> Option<Inverse> {
        Some(Inverse::bare(matrix, joint, drag)?.bordered(joint, held, |_| true))
    }

    /// The same with nothing held, and with the controls as they are.
    pub fn bare(mut matrix: Symmetric, joint: &Joint<'_>, drag: f64) -> Option<Inverse> {
        for member in &joint.members {
            let system = member.state.system;
            let springs =
                drag * member.mass + tether(member, joint) * f64::from(!system.modes.is_empty());
            for (unknown, spring) in system.lumped(&vec![springs; system.size()]).iter().enumerate()
            {
                let diagonal = matrix.diagonal(member.first + unknown);
                *diagonal += spring;
                // Sleeves and controls have no use for some of their numbers.
                if unknown / system.rows >= system.space.unknowns() && *diagonal == 0.0 {
                    *diagonal = 1.0;
                }
            }
        }
        let state = &joint.members[0].state;
        let origin = Origin {
            unknowns: joint.unknowns.to_vec(),
            time: state.time,
            fields: state.fields.clone(),
        };
        let controls = |it: &Member<'_>| it.first + it.state.system.place_of(0)..it.range().end;
        Some(Inverse {
            factor: Arc::new(matrix.factor()?),
            borders: Vec::new(),
            controls: joint.members.iter().map(controls).collect(),
            unstable_modes: 0,
            along_path: None,
            origin,
        })
    }

    /// The same factor with other constraints, and with the controls whose equations are `wanted`. The others stay as they are.
    pub fn bordered(
        &self,
        joint: &Joint<'_>,
        held: &[Vec<f64>],
        wanted: fn(&Equation) -> bool,
    ) -> Inverse {
        let mut inverse = Inverse { borders: Vec::new(), along_path: None, ..self.clone() };
        held.iter().for_each(|mode| inverse.add_border(mode.clone(), None, true));
        let (residual, mut path, mut scalars) =
            (std::cell::LazyCell::new(|| joint.residual().0), None, 0);
        for member in &joint.members {
            let (system, space) = (member.state.system, member.space());
            for (k, control) in
                system.problem.controls.iter().enumerate().filter(|it| wanted(&it.1.equation))
            {
                let place = member.first + system.place_of(k);
                let column = match joint.contact().filter(|_| member.guides().any(|it| it == place))
                {
                    // Its pivot is what little the springs leave of their own stiffness, so a difference will not do.
                    Some(contact) => {
                        let mut column =
                            contact.column(place, joint.unknowns.len(), joint.is_settled);
                        column[place] +=
                            tether(member, joint) * system.volume() / member.spacing().powi(2);
                        column
                    }
                    None => {
                        let (nudge, mut unknowns) =
                            (NUDGE * control.typical, joint.unknowns.to_vec());
                        unknowns[place] += nudge;
                        scaled(
                            &sum(&joint.at(&unknowns).residual().0, -1.0, &residual),
                            1.0 / nudge,
                        )
                    }
                };
                match control.equation {
                    Equation::Path => path = Some((place, column)),
                    Equation::Force(_) => inverse.add_border(column, Some(place), false),
                    Equation::Volume { .. } => inverse.add_border(column, Some(place), true),
                }
            }
            let is_multiplier =
                |&k: &usize| system.problem.scalar_modulus(space.owner(k).medium) < 0.0;
            scalars += (0..space.unknowns()).filter(is_multiplier).count()
                * (system.rows - space.grid.dim);
        }
        inverse.along_path = path.map(|(place, column)| {
            let mut rates = scaled(&inverse.apply(&column), -1.0);
            rates[place] = 1.0;
            rates
        });
        let count = |test: fn(&&Border) -> bool| inverse.borders.iter().filter(test).count();
        inverse.unstable_modes = (inverse.factor.negatives() + count(|it| it.pivot < 0.0))
            .abs_diff(scalars + count(|it| it.is_multiplier));
        inverse
    }

    /// The forces that measure the motions that are held.
    pub fn held(&self) -> Vec<Vec<f64>> {
        self.borders.iter().filter(|it| it.place.is_none()).map(|it| it.column.clone()).collect()
    }

    fn add_border(&mut self, column: Vec<f64>, place: Option<usize>, is_multiplier: bool) {
        let answer = self.apply(&column);
        let pivot = place.map_or(0.0, |it| column[it]) - dot(&column, &answer);
        self.borders.push(Border { column, answer, pivot, place, is_multiplier });
    }

    /// The motions that are held. Nothing else is nearly as soft, so they are the rigid ones of the deformed body.
    pub fn rigid_motions(&self) -> impl Iterator<Item = &[f64]> {
        self.borders.iter().filter(|it| it.place.is_none()).map(|it| &it.answer[..])
    }

    /// The stiffness against a unit of the measure of each of those motions, with the earlier ones held.
    pub fn held_stiffnesses(&self) -> impl Iterator<Item = f64> {
        self.borders.iter().filter(|it| it.place.is_none()).map(|it| -1.0 / it.pivot)
    }

    /// The change of the unknowns that these forces make.
    pub fn apply(&self, forces: &[f64]) -> Vec<f64> {
        self.apply_all(&[forces]).swap_remove(0)
    }

    /// The same for several sets of forces, which is faster than one by one.
    pub fn apply_all(&self, all: &[impl AsRef<[f64]>]) -> Vec<Vec<f64>> {
        let mut changes: Vec<Vec<f64>> = all.iter().map(|it| it.as_ref().to_vec()).collect();
        for change in &mut changes {
            self.controls.iter().for_each(|range| change[range.clone()].fill(0.0));
        }
        self.factor.solve_all(&mut changes);
        for (change, forces) in changes.iter_mut().zip(all) {
            for Border { column, answer, pivot, place, .. } in &self.borders {
                let own =
                    (place.map_or(0.0, |it| forces.as_ref()[it]) - dot(column, change)) / pivot;
                add(change, -own, answer);
                place.iter().for_each(|&it| change[it] = own);
            }
        }
        changes
    }
}
