//! The equations of one body, or of several that may touch.

use std::sync::Arc;

use crate::batch::State;
use crate::contact::{Contact, Coupling, History};
use crate::member::Member;
use crate::sparse::Symmetric;

/// Some bodies in one state.
#[derive(Clone)]
pub(crate) struct Joint<'a> {
    pub members: Vec<Member<'a>>,
    pub unknowns: &'a [f64],
    /// That of each. There are none while contact is left out.
    pub histories: Vec<&'a History>,
    /// An overlap that does not count yet, in the units of the scene.
    pub allowance: f64,
    /// Whether the overlaps are about those of an equilibrium.
    pub is_settled: bool,
}

impl<'a> Joint<'a> {
    /// One body, with no contact.
    pub fn alone(member: Member<'a>) -> Joint<'a> {
        Joint {
            members: vec![member],
            unknowns: member.state.unknowns,
            histories: Vec::new(),
            allowance: 0.0,
            is_settled: true,
        }
    }

    /// The same with other unknowns.
    pub fn at(&self, unknowns: &'a [f64]) -> Joint<'a> {
        let moved = |it: &Member<'a>| Member {
            state: State { unknowns: &unknowns[it.range()], ..it.state },
            ..*it
        };
        Joint { members: self.members.iter().map(moved).collect(), unknowns, ..self.clone() }
    }

    pub fn contact(&self) -> Option<Contact<'_>> {
        (!self.histories.is_empty())
            .then(|| Contact::new(&self.members, &self.histories, self.allowance))
    }

    /// The force that is left on each unknown, and about the integral of the size of the stress.
    pub fn residual(&self) -> (Vec<f64>, f64) {
        let (mut all, mut size) = (Vec::with_capacity(self.unknowns.len()), 0.0);
        for member in &self.members {
            let (own, stress) = member.state.residual();
            all.extend(own.into_iter().map(|force| force * member.energy));
            size += stress * member.energy;
        }
        self.contact().iter().for_each(|it| _ = it.add_forces(&it.gaps(0.0), &mut all));
        (all, size)
    }

    /// The symmetric part of its derivative. `coupling` keeps the pattern for the next time. `None` if the memory runs out.
    pub fn tangent(&self, coupling: &mut Option<Arc<Coupling>>) -> Option<Symmetric> {
        let Some(contact) = self.contact() else { return self.members[0].state.tangent() };
        let gaps = contact.gaps(0.0);
        let found = contact.coupling(&gaps, coupling.as_ref())?;
        let mut matrix = Symmetric::zeros(&coupling.insert(found).pattern);
        for member in &self.members {
            member.state.add_matrix(&mut matrix, (member.first_spline, member.energy), true);
        }
        contact.add_stiffness(&gaps, self.is_settled, &mut matrix);
        Some(matrix)
    }

    /// The lumped mass matrix of a unit density, times some unknowns.
    pub fn lumped(&self, unknowns: &[f64]) -> Vec<f64> {
        let own = |it: &Member<'_>| {
            let (products, mass) = (it.state.system.lumped(&unknowns[it.range()]), it.mass);
            products.into_iter().map(move |x| x * mass)
        };
        self.members.iter().flat_map(own).collect()
    }

    /// The volume that goes with that.
    pub fn volume(&self) -> f64 {
        self.members.iter().map(|it| it.state.system.volume() * it.volume).sum()
    }

    /// For each rigid mode of each body, the forces that measure it.
    pub fn rigid_modes(&self) -> Vec<Vec<f64>> {
        let mut all = Vec::new();
        for member in &self.members {
            for mode in &member.state.system.modes {
                let mut whole = vec![0.0; self.unknowns.len()];
                whole[member.range()].copy_from_slice(mode);
                all.push(whole);
            }
        }
        all
    }
}
