//! What passes between a solid and its spline model.

use glam::DVec3;
use piola_core::prelude::*;
use piola_core::{Extent, Uniform};
use piola_tangent::{Extremes, GridTransfer, Problem, Totals};

use super::{Solid, SolidItem, SolidReadOnlyItem};
use crate::Mechanics;
use crate::guard::{Guard, Levers};
use crate::pressure::{UNLIMITED, limit_for};
use crate::split_energy::finite_bulk_warning;
use crate::spot::HostMatrix;
use crate::symbols::{at_rest, gradient_symbol};
use crate::terms::bits;

impl SolidReadOnlyItem<'_, '_> {
    /// Whether the present state is one that has been [adopted](SolidItem::adopt).
    pub fn is_corrected(&self) -> bool {
        self.reactions.are_corrected(self.clock)
    }

    /// Whether the scene alone decides the force on a boundary, and its displacement.
    pub fn prescribes(&self, bit: u64) -> [bool; 2] {
        let state = [&Mechanics::displacement().0[..], &gradient_symbol().entries(3)].concat();
        let state =
            [state, self.controls.uniforms().into_iter().map(Uniform::expr).collect()].concat();
        let responds = |entry: &Expr| entry.depends_on(&state);
        let loads = self.surface.loads.iter().filter(|term| term.value.0.iter().any(responds));
        let around = &self.touching.surroundings;
        let touched =
            around.obstacles.iter().map(|it| it.bit).chain(around.fluids.iter().map(|it| it.bit));
        let responding = loads.map(|it| it.bit).chain(touched).fold(0, |all, bit| all | bit);
        let held = bits(&self.surface.supports);
        let is_determinate = held == bit
            && self.model.hoop.is_none()
            && responding == 0
            && self.touching.interfaces.is_empty()
            && !self.model.acceleration.0.iter().any(responds);
        let is_fixed = self.surface.is_fixed(bit) && self.surface.sleeves.is_none();
        [is_determinate || bit & (held | responding) == 0, is_fixed]
    }
}

impl SolidItem<'_, '_> {
    /// The problem for a spline model, if one can hold it. The lattice then counts on that model for the pressure of
    /// nearly incompressible materials, and softens nothing. Call it once, during set-up.
    pub fn hand_over(&mut self, extents: &Query<&Extent>, report: &mut Report) -> Option<Problem> {
        let regions =
            self.parts.entities()[1..].iter().map(|&it| Some(extents.get(it).ok()?.0.clone()));
        let regions = regions.collect::<Option<_>>().filter(|_| self.model.suits_splines);
        let terms = (self.model, self.surface, self.mechanics);
        let Some(mut problem) =
            regions.and_then(|it| crate::weak_form::problem(terms, &self.free, it, self.mesh))
        else {
            if self.model.suits_splines {
                self.warn_of_bulk(report);
            }
            return None;
        };
        self.model.pressure.into_iter().for_each(|it| self.engine.set(it.limit, limit_for(0.0)));
        self.limit.iter_mut().for_each(|limit| limit.raise_to(1.0, &mut self.engine));
        problem.controls = self.controls.hand_over(self.model, self.mesh);
        (problem.surroundings, self.touching.is_solved) =
            (self.touching.surroundings.clone(), true);
        Some(problem)
    }

    /// For each medium of that problem, the fields and the energy per volume at a [`Point`](piola_tangent::Point), in the scene's units.
    pub fn observed(&self) -> Vec<(Vec<Observable>, Expr)> {
        crate::weak_form::observed(self.model, self.mechanics.plane_stress)
    }

    /// The uniform of each control of that problem.
    pub fn controls(&self) -> Vec<Uniform> {
        self.controls.uniforms()
    }

    fn warn_of_bulk(&self, report: &mut Report) {
        if self.model.is_incompressible {
            report.about(self.name).warn(finite_bulk_warning());
        }
    }

    /// The volume of its periodic cell, in cells.
    pub fn cell_size(&self) -> f64 {
        crate::controls::cell_size(self.mesh) / self.mesh.cell_volume()
    }

    /// Whether some support of a boundary prescribes a direction all over it. `None` if one does so in part.
    pub fn supports_along(&self, bit: u64, direction: DVec3) -> Option<bool> {
        let is_given = |entity: Entity| self.mechanics.sleeves.iter().all(|it| it.entity != entity);
        let own = self.surface.supports.iter().filter(|it| it.bit == bit && is_given(it.entity));
        let mut directions = HostMatrix::new(own.map(|it| it.value.directions).sum());
        let cuts = self.mesh.links_of(bit).map(|element| self.mesh.link(element).cut);
        let shares: Vec<f64> = cuts.map(|cut| (directions.at(&cut) * direction).length()).collect();
        [false, true]
            .into_iter()
            .find(|&all| shares.iter().all(|share| (share - f64::from(all)).abs() < 1e-3))
    }

    /// Whether it has parts so stiff that dynamic relaxation needs them softened.
    pub fn has_rigid_parts(&self) -> bool {
        self.limit.as_ref().is_some_and(|limit| limit.softens())
    }

    /// Undoes [`SolidItem::hand_over`]. The run starts again, unless that changes nothing and it `may_go_on`.
    pub fn work_alone(&mut self, may_go_on: bool, report: &mut Report) -> Result {
        self.controls.take_back()?;
        self.touching.is_solved = false;
        self.warn_of_bulk(report);
        if let Some(pressure) = self.model.pressure {
            self.engine.set(pressure.limit, UNLIMITED);
            self.engine.write(pressure.field, |_, _| 0.0);
        }
        self.limit.iter_mut().for_each(|limit| limit.reset(&mut self.engine));
        if !may_go_on || self.model.pressure.is_some() || self.has_rigid_parts() {
            self.start_again(report)?;
        }
        Ok(())
    }

    pub(super) fn with_guard<T>(
        &mut self,
        report: &mut Report,
        act: impl FnOnce(&mut Guard, &mut Levers<'_>) -> T,
    ) -> T {
        let mut levers = Levers {
            engine: &mut self.engine,
            clock: &mut self.clock,
            report: report.about(self.name),
            model: self.model,
            mesh: self.mesh,
            settings: self.settings,
            limit: self.limit.as_deref_mut(),
        };
        act(&mut self.guard, &mut levers)
    }

    /// Whether the scene or an earlier stage gives it a displacement to start from.
    pub fn starts_deformed(&self) -> bool {
        self.mechanics.starts_deformed()
    }

    /// Whether the present state is one that has been [adopted](SolidItem::adopt).
    pub fn is_corrected(&self) -> bool {
        self.reactions.are_corrected(&self.clock)
    }

    /// Whether the present state would pass the audit.
    pub fn is_sound(&mut self) -> Result<bool> {
        self.guard.is_sound(&mut self.engine)
    }

    /// What moves states between its fields and a spline model.
    pub fn grid_transfer(&self) -> GridTransfer {
        let pressure = self.model.pressure.map(|it| it.field);
        GridTransfer::new(self.model.displacement, self.model.gradient, pressure)
    }

    /// The shift and the rotation vector of each sleeve.
    pub fn read_sleeves(&mut self) -> Result<Vec<[DVec3; 2]>> {
        let motions =
            self.surface.sleeves.as_ref().map(|it| it.motions(&mut self.engine)).transpose()?;
        Ok(motions.into_iter().flatten().map(|motion| motion.1).collect())
    }

    /// Goes on at rest from a state of the spline model that has been [written](GridTransfer::write) at some time, and reports
    /// its totals for it. If the audit rejects that state, it says no, and the run must [work alone](SolidItem::work_alone).
    pub fn adopt(
        &mut self,
        time: f64,
        state: &Extremes,
        sleeves: &[[DVec3; 2]],
        totals: &Totals,
        report: &mut Report,
    ) -> Result<bool> {
        let (model, engine) = (self.model, &mut *self.engine);
        self.surface.sleeves.iter().for_each(|it| it.place(sleeves, engine));
        if let Some(pressure) = model.pressure {
            let relative = model.phases.iter().zip(&state.scalars).map(|(phase, stress)| {
                let shear =
                    phase.split.map_or(f64::MAX, |it| it.shear.evaluate(at_rest(phase.point)));
                stress * model.scale.stress() / shear
            });
            engine.set(pressure.limit, limit_for(relative.fold(0.0, f64::max)));
        }
        if !self.with_guard(report, |guard, levers| guard.adopt(time, levers))? {
            return Ok(false);
        }
        self.engine.record_all(&self.surface.settle);
        self.reactions.corrected = Some((self.clock.step(), totals.clone()));
        self.measure_rigid_motion().map(|()| true)
    }
}

/// The pressure field in a checkpoint. One that lacks it was run with all of the bulk modulus.
pub(crate) fn keep(mut bodies: Query<(&mut Archive, Solid)>) -> Outcome {
    for (mut archive, mut solid) in &mut bodies {
        let Some(pressure) = solid.model.pressure else { continue };
        let (mut stored, rows) = ((UNLIMITED, Vec::new()), pressure.field.row_count());
        if !archive.is_loading() {
            let limit = pressure.limit.expr().evaluate(|symbol| solid.engine.value_of(symbol));
            stored = (limit, solid.engine.read(pressure.field)?);
        }
        archive.keep_added("pressure", &mut stored);
        if archive.is_loading() {
            solid.engine.set(pressure.limit, stored.0);
            solid.engine.write(pressure.field, |node, row| {
                stored.1.get(rows * node + row).copied().unwrap_or(0.0)
            });
        }
    }
    Ok(())
}
