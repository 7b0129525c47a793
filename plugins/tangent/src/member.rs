//! One of the bodies that are solved together.

use std::ops::Range;

use piola_core::prelude::*;

use crate::batch::State;
use crate::element::Grid;
use crate::space::Space;
use crate::surroundings::Surroundings;

/// A body in some state. Its unknowns are in its own cells, and its equations in the first body's unit of energy.
#[derive(Clone, Copy)]
pub(crate) struct Member<'a> {
    pub state: State<'a>,
    pub mesh: &'a Discretization,
    /// The numbers of its first unknown and of its first spline among all.
    pub first: usize,
    pub first_spline: u32,
    /// Its units over the first body's: of energy, of volume, and of a squared displacement times a volume.
    pub energy: f64,
    pub volume: f64,
    pub mass: f64,
}

impl<'a> Member<'a> {
    pub fn alone(state: State<'a>, mesh: &'a Discretization) -> Member<'a> {
        Member { state, mesh, first: 0, first_spline: 0, energy: 1.0, volume: 1.0, mass: 1.0 }
    }

    /// The same behind another, among some that begin with `lead`.
    pub fn after(self, last: &Member<'_>, lead: &Member<'_>) -> Member<'a> {
        Member {
            first: last.range().end,
            first_spline: last.first_spline + last.state.system.splines() as u32,
            energy: self.energy_unit() / lead.energy_unit(),
            volume: self.mesh.cell_volume() / lead.mesh.cell_volume(),
            mass: (self.spacing() / lead.spacing()).powi(self.grid().dim as i32 + 2),
            ..self
        }
    }

    /// Its unknowns among all.
    pub fn range(&self) -> Range<usize> {
        self.first..self.first + self.state.system.size()
    }

    pub fn space(&self) -> &'a Space {
        &self.state.system.space
    }

    pub fn grid(&self) -> &'a Grid {
        &self.space().grid
    }

    pub fn spacing(&self) -> f64 {
        self.grid().spacing
    }

    pub fn surroundings(&self) -> &'a Surroundings {
        &self.state.system.problem.surroundings
    }

    /// The unknowns among all that shift its obstacles.
    pub fn guides(&self) -> impl Iterator<Item = usize> {
        self.surroundings().obstacles.iter().filter_map(|it| self.control(it.guide?.0))
    }

    /// The unknown among all that a uniform is.
    pub fn control(&self, symbol: Expr) -> Option<usize> {
        let system = self.state.system;
        Some(
            self.first
                + system
                    .place_of(system.problem.controls.iter().position(|it| it.symbol == symbol)?),
        )
    }

    /// Its own, in the units of the scene.
    pub fn energy_unit(&self) -> f64 {
        self.state.system.problem.stress_unit * self.mesh.cell_volume()
    }

    /// The longitudinal modulus in a leaf, in those units.
    pub fn modulus(&self, leaf: usize) -> f64 {
        let problem = &self.state.system.problem;
        problem.media[self.space().elements[leaf].medium].moduli[0] * problem.stress_unit
    }
}
