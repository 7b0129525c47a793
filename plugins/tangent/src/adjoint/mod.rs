//! The gradient of an objective by any number of parameters, from one solve with the transposed tangent.

mod integrand;
mod shape;
mod summand;
mod sweep;

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::prelude::*;
use piola_geometry::{Node, Selection};

use self::integrand::{Arguments, Measure};
pub use self::shape::{Change, ShapeSensitivity};
use self::summand::Differentiator;
pub use self::summand::Summand;
use self::sweep::{Programs, Sweep};
use crate::element::Beyond;
use crate::inverse::Inverse;
use crate::krylov::gmres;
use crate::model::SplineModel;
use crate::newton::Stride;
use crate::problem::SYMBOLS;
use crate::terms::{Form, Site};
use crate::vectors::dot;

/// The relative residual of the adjoint state, and the most products to reach it with a new tangent.
const TOLERANCE: f64 = 1e-5;
const MOST_PRODUCTS: usize = 60;
/// An objective whose forces do less than this share of their work on a rigid motion does not depend on it.
const RIGID_SHARE: f64 = 1e-2;

/// The derivatives of an objective, with the body in equilibrium.
#[non_exhaustive]
pub struct Sensitivity {
    /// That by each uniform that was asked for.
    pub by_uniforms: Vec<f64>,
    /// That by the field, at some nodes, which may repeat.
    pub by_field: Vec<(Node, f64)>,
    /// Whether the objective changes with a rigid motion that nothing resists.
    pub sees_rigid_motion: bool,
    /// That by the motion of each spline with the shape: the configurational forces.
    by_shape: Vec<f64>,
}

impl Sensitivity {
    /// That by the shape of its model, whose boundaries are the `selections` in the order of their bits. `None` if the memory runs out.
    pub fn by_shape<'a>(
        &self,
        model: &'a SplineModel,
        selections: &[Selection<'_>],
    ) -> Option<ShapeSensitivity<'a>> {
        model.spread(&self.by_shape, selections)
    }
}

impl SplineModel {
    /// The displacement of a point of the scene, in its units.
    pub fn displacement_at(&self, point: DVec3) -> DVec3 {
        let (space, grid) = (&self.system.space, &self.system.space.grid);
        let moved = |leaf: usize| {
            self.plain(&self.progress.unknowns).sampler(leaf)(grid.in_cells(point))[0]
        };
        space
            .locate(grid.in_cells(point), None)
            .map_or(DVec3::ZERO, |leaf| grid.vector(&moved(leaf)) * grid.spacing)
    }

    /// Solves for the adjoint state of some forces. `transposed` has the derivative of the virtual work by the state.
    fn adjoint(&self, forces: &[f64], transposed: &Programs) -> Option<(Vec<f64>, bool)> {
        let sweep = Sweep { is_stabilized: true, is_fine: false, ..Sweep::new(self.state()) };
        let weights = self.norm().weights;
        let solve = |inverse: &Inverse, most: usize| {
            let product = |along: &[f64]| {
                inverse.apply(
                    &Sweep { adjoint: Some(along), ..sweep }
                        .run(transposed, &self.system.patches)
                        .forces,
                )
            };
            let (plain, size) =
                (inverse.apply(forces), forces.iter().map(|it| it.abs()).sum::<f64>());
            let does_work = |motion: &[f64]| {
                dot(motion, forces).abs()
                    > RIGID_SHARE * size * motion.iter().fold(0.0, |most, it| it.abs().max(most))
            };
            let (adjoint, is_solved) = gmres(product, &plain, &weights, TOLERANCE, most);
            (is_solved || size == 0.0).then(|| (adjoint, inverse.rigid_motions().any(does_work)))
        };
        self.inverse.as_ref().and_then(|earlier| solve(earlier, 3 * self.patience())).or_else(
            || {
                solve(
                    &*self.clone().linearize(&Stride::at(self.progress.time, 0.0))?,
                    MOST_PRODUCTS,
                )
            },
        )
    }

    /// The derivatives of the sum of some summands by some uniforms, by a node field and, if that is wanted, by the shape. The
    /// model must be in equilibrium, with no contact and no controls. `None` if its tangent is singular.
    pub fn sensitivity(
        &self,
        objective: &[Summand],
        uniforms: &[Expr],
        (field, has_shape): (Option<Expr>, bool),
    ) -> Option<Sensitivity> {
        let (by, sweep) = (Arguments { uniforms, field, has_shape }, Sweep::new(self.state()));
        let (system, grid) = (&*self.system, &self.system.space.grid);
        let mut own = Differentiator::new(self.state(), by);
        objective.iter().try_for_each(|summand| own.add(summand))?;
        let (mut by_state, mut by_arguments) = (own.sums.by_state, own.sums.by_arguments);

        let integrands = |&site: &Site| {
            let form = Form::new(&system.problem, site, grid);
            let both =
                [summand::on_surface(objective, site.1, &form), integrand::virtual_work(&form)];
            (site, both.map(|it| integrand::closed(it, form.gap)))
        };
        let integrands: BTreeMap<Site, [Expr; 2]> = system.terms.keys().map(integrands).collect();
        let programs = |outputs: &dyn Fn(Site, [Expr; 2]) -> Vec<Expr>| -> Programs {
            integrands
                .iter()
                .map(|(&site, &both)| (site, sweep.program(&outputs(site, both))))
                .collect()
        };
        by_state
            .add(sweep.run(&programs(&|_, both| integrand::by_state(both[0])), &system.patches));
        let transposed = programs(&|_, both| integrand::by_state(both[1]));
        let (adjoint, sees_rigid_motion) = self.adjoint(&by_state.forces, &transposed)?;

        let lagrangian = programs(&|site, [objective, work]| {
            let measure = site.1.map_or(Measure::Volume, |_| Measure::Area);
            integrand::by_arguments(objective - work, measure, by, grid)
        });
        by_arguments
            .add(Sweep { adjoint: Some(&adjoint), ..sweep }.run(&lagrangian, &system.patches));
        let (by_areas, by_uniforms) = by_arguments.totals.split_at(SYMBOLS.areas.len());
        let (by_areas, by_uniforms) = (by_areas.to_vec(), by_uniforms.to_vec());
        if has_shape {
            // The areas follow the shape too.
            let areas = programs(&|site, _| {
                let bits = if let Some(Beyond::Void(bits)) = site.1 { bits } else { 0 };
                let weight: f64 = by_areas
                    .iter()
                    .zip(0..)
                    .filter(|it| bits >> it.1 & 1 == 1)
                    .map(|it| it.0)
                    .sum();
                integrand::by_arguments(weight.into(), Measure::Area, by, grid)
            });
            by_arguments.add(sweep.run(&areas, &system.patches));
        }
        Some(Sensitivity {
            by_uniforms,
            by_field: by_arguments.at_nodes,
            sees_rigid_motion,
            by_shape: by_arguments.forces,
        })
    }
}
