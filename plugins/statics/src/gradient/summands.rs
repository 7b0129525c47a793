//! What each column of a solid is to the spline model.

use bevy_ecs::query::QueryData;
use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{BoundaryBit, Extent, ProbeFormula, Structure};
use piola_solid::control::{Cavity, SolidItem};
use piola_tangent::{Problem, SplineModel, Summand};

use super::objective::Column;

/// What an entity measures with.
#[derive(QueryData)]
pub(super) struct Gauge {
    pub owner: Owner,
    pub probe: Option<&'static ProbeFormula>,
    pub bit: Option<&'static BoundaryBit>,
    pub extent: Option<&'static Extent>,
    pub cavity: Option<&'static Cavity>,
    pub is_body: Has<Body>,
}

/// A body, as far as its columns need it.
pub(super) struct Measured<'a, 'w, 's> {
    solid: &'a SolidItem<'w, 's>,
    problem: &'a Problem,
    /// There is none before the first equilibrium.
    model: Option<&'a SplineModel>,
    /// The fields and the energy of each medium.
    media: Vec<(Observables, Expr)>,
}

impl<'a, 'w, 's> Measured<'a, 'w, 's> {
    pub fn new(
        solid: &'a SolidItem<'w, 's>,
        problem: &'a Problem,
        model: Option<&'a SplineModel>,
    ) -> Self {
        let medium = |(fields, energy): (Vec<Observable>, Expr)| {
            let mut all = Observables::default();
            fields.into_iter().for_each(|field| _ = all.add(field));
            (all, energy)
        };
        Measured {
            solid,
            problem,
            model,
            media: solid.observed().into_iter().map(medium).collect(),
        }
    }

    fn each(&self, value: impl Fn(&Observables) -> Option<Expr>) -> Option<Vec<Expr>> {
        self.media.iter().map(|it| value(&it.0)).collect()
    }

    /// A multiple of a column. `None` if it has no gradient.
    pub fn summand(
        &self,
        column: &Column,
        weight: f64,
        gauge: &GaugeItem<'_, '_>,
    ) -> Option<Summand> {
        let (mesh, stress, k) = (self.solid.mesh, self.solid.scale().stress(), column.component);
        let (dim, volume) = (mesh.dim(), weight * mesh.cell_volume());
        let resultant = |place: usize, axis: usize, unit: f64| {
            let mut weights = [DVec3::ZERO; 3];
            weights[place][axis] = weight * unit;
            Some(Summand::Resultant(gauge.bit?.0, weights))
        };
        let field =
            self.each(|all| Some(all.get(&column.quantity).ok()?.components.get(k)?.1 * weight));
        if let Some((ProbeFormula(point), values)) = gauge.probe.zip(field) {
            return Some(Summand::At(*point, values));
        }
        match column.quantity.as_str() {
            "force" => resultant(0, k, stress * mesh.face_area()),
            "moment" => resultant(
                1,
                k + 6 - 2 * dim,
                stress * mesh.face_area() * f64::from(!mesh.is_axisymmetric()),
            ),
            "mean_displacement" if gauge.bit.is_some() => resultant(2, k, mesh.spacing()),
            "area" => Some(Summand::Area(gauge.bit?.0, weight * mesh.face_area())),
            "rotation" => Some(Summand::Turn(gauge.bit?.0, k, weight)),
            "cavity_volume" => {
                let moved = |point| self.model.map_or(DVec3::ZERO, |it| it.displacement_at(point));
                let slopes = gauge.cavity?.slopes(moved).into_iter();
                Some(Summand::Positions(
                    slopes.map(|(point, slope)| (point, slope * weight)).collect(),
                ))
            }
            "volume" if gauge.is_body => {
                Some(Summand::Integral(vec![volume.into(); self.media.len()]))
            }
            "strain_energy" => {
                Some(Summand::Integral(self.media.iter().map(|it| it.1 * volume).collect()))
            }
            "mean_stress" => {
                let media = self.problem.media.iter();
                let factor = weight * stress / self.solid.cell_size();
                Some(Summand::Integral(
                    media.map(|it| it.stress[k / dim][k % dim] * factor).collect(),
                ))
            }
            other => self.statistic(other.split_once('_')?, weight, gauge.extent),
        }
    }

    fn statistic(
        &self,
        (kind, field): (&str, &str),
        weight: f64,
        extent: Option<&Extent>,
    ) -> Option<Summand> {
        let each = |pick: &dyn Fn(Vec<Expr>) -> Expr| {
            self.each(|all| {
                let principal =
                    all.get(field).ok().filter(|it| it.structure == Structure::Principal);
                Some(pick(
                    principal
                        .map(Observable::values)
                        .or_else(|| Some(vec![all.scalar(field).ok()?.1]))?,
                ))
            })
        };
        let region = extent.map(|it| it.0.clone());
        match kind {
            "max" => Some(Summand::Largest(weight, each(&|all| all[0])?, region)),
            "min" => Some(Summand::Largest(-weight, each(&|all| -all[all.len() - 1])?, region)),
            "mean" => Some(Summand::Mean(
                each(&|all| weight / all.len() as f64 * all.into_iter().sum::<Expr>())?,
                region,
            )),
            _ => None,
        }
    }
}
