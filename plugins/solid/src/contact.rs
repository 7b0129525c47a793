//! What a solid and the plugins that find its contact know of each other.

use std::collections::BTreeMap;

use glam::DVec3;
use piola_core::Uniform;
use piola_core::prelude::*;
use piola_tangent::{Interface, Party, Surroundings};

/// What a body may touch, and what it does.
#[derive(Component, Clone, Default)]
#[non_exhaustive]
pub struct Touching {
    /// The terms for the spline model. Add to them up to [`SetupSet::Declare`].
    pub surroundings: Surroundings,
    /// Whether that model finds the contact at present. If not, the lattice must.
    pub is_solved: bool,
    /// What presses on the body, as whichever of the two has last found it.
    pub interfaces: BTreeMap<Party, Interface>,
    /// Why a static run has no answer unless the body comes to rest on another.
    pub unsupported: Option<Error>,
    /// The shifts of obstacles that forces decide: each with that force, and with what refuses a run that has no spline model.
    pub guides: Vec<(Uniform, Expr, Error)>,
}

impl Resource for Touching {}

/// The loads that the host puts on single links.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkLoads {
    field: Field,
    dim: usize,
    pub clear: PassId,
    /// The traction and the force of [`Mechanics::add_link_load`](crate::Mechanics::add_link_load).
    added: [Vector; 2],
}

impl LinkLoads {
    pub fn new(dim: usize, added: [Vector; 2], engine: &mut Engine) -> LinkLoads {
        let field = engine.added_field("contact load", Domain::LINKS, 2 * dim);
        let clear = Pass::new("start", Domain::LINKS).store(field, &vec![Expr::zero(); 2 * dim]);
        LinkLoads { field, dim, clear: engine.declare(clear), added }
    }

    /// The traction that the gradient at the cut point carries.
    pub fn traction(self) -> Vector {
        Vector::from_slice(&self.field.rows()[..self.dim]) + self.added[0]
    }

    /// The force on the cut cell.
    pub fn force(self) -> Vector {
        Vector::from_slice(&self.field.rows()[self.dim..]) + self.added[1]
    }

    pub fn write(self, engine: &mut Engine, loads: impl Fn(usize) -> [DVec3; 2]) {
        engine.write(self.field, |link, row| loads(link)[row / self.dim][row % self.dim]);
    }

    pub fn write_some(
        self,
        engine: &mut Engine,
        links: &[u32],
        loads: impl Fn(u32) -> [DVec3; 2],
    ) -> Result {
        let vectors = links.iter().flat_map(|&link| loads(link));
        let values: Vec<f64> =
            vectors.flat_map(|it| it.to_array().into_iter().take(self.dim)).collect();
        engine.write_elements(self.field, links, &values)
    }

    pub fn read_forces(self, engine: &mut Engine) -> Result<Vec<DVec3>> {
        let force = |rows: &[f64]| {
            DVec3::from(std::array::from_fn(|i| rows.get(i).copied().unwrap_or(0.0)))
        };
        let values = engine.evaluate_later_on(Domain::LINKS, &self.force().entries(self.dim))?;
        Ok(values.wait(|value| value)?.chunks(self.dim).map(force).collect())
    }
}

pub(crate) fn name_bodies(mut bodies: Query<(Entity, &mut Touching), With<Body>>) {
    bodies.iter_mut().for_each(|(body, mut it)| it.surroundings.body = body.to_bits());
}

pub(crate) fn keep(mut bodies: Query<(&mut Archive, &mut Touching)>) {
    for (mut archive, mut touching) in &mut bodies {
        if archive.is_loading() {
            touching.is_solved = false;
        }
        archive.keep_added("contact.is_solved", &mut touching.is_solved);
        archive.keep_added("contact.interfaces", &mut touching.interfaces);
    }
}
