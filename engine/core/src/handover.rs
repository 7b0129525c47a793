//! Carrying the state of one simulation into the next.

use std::collections::BTreeMap;

use bevy_app::App;
use bevy_ecs::prelude::*;
use piola_expr::Expr;

use crate::{
    AddToSetup, BodyState, Discretization, Domain, Engine, Error, Outcome, Result, SetupSet,
};

/// The node values that a body leaves for a later simulation on the same lattice, and those that it
/// has from an earlier one.
#[derive(Component, Clone, Default)]
pub struct Handover {
    offered: Vec<(String, Vec<Expr>)>,
    /// The numbers of each place in storage, and the field that holds them once they are taken.
    received: BTreeMap<String, (Vec<f64>, Option<Vec<Expr>>)>,
    earlier: Option<Discretization>,
}

impl Resource for Handover {}

impl Handover {
    /// Leaves some node expressions in the scene's units under a name.
    pub fn offer(&mut self, name: &str, values: Vec<Expr>) {
        self.offered.push((name.to_string(), values));
    }

    /// What the earlier simulation has left under a name, if that has this many numbers.
    pub fn take(&mut self, name: &str, rows: usize, engine: &mut Engine) -> Option<Vec<Expr>> {
        let (places, (values, field)) =
            (self.earlier.as_ref()?.lattice.capacity(), self.received.get_mut(name)?);
        let upload = || {
            engine
                .field_from(name, Domain::NODES, rows, |node, row| values[node * rows + row])
                .rows()
        };
        (values.len() == places * rows).then(|| field.get_or_insert_with(upload).clone())
    }

    pub(crate) fn pass_on(&self, mesh: &Discretization, engine: &mut Engine) -> Result<Handover> {
        let received = self.offered.iter().map(|(name, values)| {
            Ok((name.clone(), (engine.evaluate(values, |value| value)?, None)))
        });
        Ok(Handover {
            offered: Vec::new(),
            received: received.collect::<Result<_>>()?,
            earlier: Some(mesh.clone()),
        })
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.each_body_starts_with(Handover::default());
    app.set_up(SetupSet::Discretize, check);
}

fn check(bodies: Query<(&Name, &Handover, &Discretization)>) -> Outcome {
    let places = |mesh: &Discretization| {
        mesh.lattice.nodes().map(|node| (node, mesh.lattice.position(node))).collect::<Vec<_>>()
    };
    for (name, handover, mesh) in &bodies {
        if handover.earlier.as_ref().is_some_and(|earlier| places(earlier) != places(mesh)) {
            let message = "the earlier stage has other nodes than this one";
            let error = Error::input(message, "keep the shape and the lattice the same");
            return Err(error.of_entity(name).into());
        }
    }
    Ok(())
}
