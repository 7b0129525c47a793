//! Finding the load whose formula has lost its value, which would otherwise look like a broken body.

use glam::DVec3;
use piola_core::BoundaryBit;
use piola_core::prelude::*;

use crate::Mechanics;
use crate::spot::HostMatrix;

/// The times at which the formulas are tried, between the last good state and the trouble.
const TIMES: u32 = 32;

/// The formulas in `t`, each with the name of its entity and the bit of its boundary.
#[derive(Debug)]
pub(super) struct Formulas(Vec<(String, Option<u64>, Vector)>);

impl Formulas {
    pub fn new(mechanics: &Mechanics, owners: &Query<(&Name, Option<&BoundaryBit>)>) -> Formulas {
        let supports = mechanics.supports.iter().map(|it| (it.entity, it.displacement));
        let sleeves =
            mechanics.sleeves.iter().flat_map(|it| [(it.entity, it.force), (it.entity, it.moment)]);
        let growth = mechanics.growth.iter().map(|(&part, &strain)| (part, Vector([strain; 3])));
        let loads = mechanics.tractions.iter().chain(&mechanics.accelerations).copied();
        let formula = |(entity, term): (Entity, Vector)| {
            let (name, bit) = owners.get(entity).ok()?;
            let varies = term.0.iter().any(|entry| entry.depends_on(&[inputs::time()]));
            varies.then(|| (name.to_string(), bit.map(|bit| bit.0), term))
        };
        Formulas(loads.chain(supports).chain(sleeves).chain(growth).filter_map(formula).collect())
    }

    /// The error of the first that is no number at some time of a span.
    pub fn blame(&self, [from, to]: [f64; 2], mesh: &Discretization) -> Option<Error> {
        let fault = |&(_, bit, term): &(String, Option<u64>, Vector), time: f64| {
            let mut term = HostMatrix::of_vector(term.replace(&[inputs::time()], &[time.into()]));
            let mut fails = |&(x, normal): &(DVec3, DVec3)| !term.vector(x, normal).is_finite();
            let cuts = mesh.links_of(bit.unwrap_or(0)).map(|link| mesh.link(link).cut);
            let nodes = mesh.lattice.nodes().take_while(|_| bit.is_none());
            let places = cuts.map(|cut| (cut.point, cut.normal));
            places
                .chain(nodes.map(|node| (mesh.lattice.position(node), DVec3::ZERO)))
                .find(&mut fails)
        };
        // One that has no value at rest reads fields, which are not known here.
        let known: Vec<_> = self.0.iter().filter(|formula| fault(formula, 0.0).is_none()).collect();
        let mut times = (0..=TIMES).map(|k| from + (to - from) * f64::from(k) / f64::from(TIMES));
        times.find_map(|time| {
            let (name, (place, _)) = known.iter().find_map(|it| Some((&it.0, fault(it, time)?)))?;
            let message = format!(
                "its load or motion is not a finite number at t = {time:.4e}, near {}. The results hold the last good state",
                mesh.describe(place)
            );
            let help = "look for a division by zero, or a root or logarithm of a negative number";
            Some(Error::run(message, help).of_entity(name))
        })
    }
}
