//! The values of a scan, as a field that the constants of materials can read.

use bevy_app::App;
use bevy_ecs::prelude::*;
use piola_expr::Dimension;
use piola_geometry::{Scan, Shape};
use rayon::prelude::*;
use serde::Deserialize;

use crate::{
    AddToSetup, Body, Context, Discretization, Domain, Engine, Explain, Footprint, Observable,
    Observables, Outcome, RegisterComponents, Report, SetupSet,
};

/// Lets the constants of a body's materials depend on `grey`, the mean value of a scan in each cell, as in
/// `NeoHookean(young: "2 MPa * (grey / 1000)^2", poisson: 0.3)`.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct GreyValue {
    /// A `Voxels` shape, placed as any other; it needs no `threshold`. By default the first in the body's own shape.
    pub image: Option<Shape>,
}

impl GreyValue {
    /// Its name in formulas and in results.
    pub const NAME: &str = "grey";

    /// Reads the scan of a body.
    pub fn scan(&self, body: &Body, reader: crate::Reader<'_>) -> crate::Result<Scan> {
        let shape = self.image.as_ref().unwrap_or(&body.shape);
        Scan::new(shape, &reader.constants()).map_err(|error| reader.blame(error))
    }
}

pub(crate) fn plugin(app: &mut App) {
    crate::explain!(app: GreyValue);
    app.scene_component_on::<GreyValue, Body>();
    app.set_up(SetupSet::Offer, offer);
    app.set_up(SetupSet::Declare, declare);
}

fn offer(mut bodies: Query<(&mut Context, &mut Footprint), With<GreyValue>>) -> Outcome {
    for (mut context, mut footprint) in &mut bodies {
        footprint.add(1);
        context.offer(GreyValue::NAME)?;
    }
    Ok(())
}

fn declare(
    mut report: ResMut<Report>,
    mut bodies: Query<(
        (&Name, &Body, &GreyValue, &Discretization),
        (&mut Context, &mut Engine, &mut Observables),
    )>,
) -> Outcome {
    for ((name, body, given, mesh), (mut context, mut engine, mut observables)) in &mut bodies {
        let (reader, lattice) = (context.reader::<GreyValue>(name), &*mesh.lattice);
        let scan = given.scan(body, reader)?;
        scan.warnings().iter().for_each(|warning| report.about(name).warn(warning));
        let mean = |node: u32| {
            let weights = scan.weights(lattice.position(node), mesh.spacing(), mesh.dim());
            let term = |&(voxel, weight): &(usize, f64)| weight * f64::from(scan.values()[voxel]);
            weights.iter().map(term).reduce(|a, b| a + b)
        };
        let places = (0..lattice.capacity() as u32).into_par_iter();
        let values: Vec<_> =
            places.map(|node| lattice.is_inside(node).then(|| mean(node))?).collect();
        if let Some(node) = lattice.nodes().find(|&node| values[node as usize].is_none()) {
            let place = mesh.describe(lattice.position(node));
            let help = "place the image so that it covers the body, and check its unit";
            return Err(reader.error(format!("the image has no value at {place}"), help).into());
        }
        // The scales of a run are taken where this field is zero, and should suit the densest part.
        let largest = values.iter().flatten().copied().fold(f64::MIN, f64::max);
        let below = |node: usize, _| values[node].map_or(0.0, |value| value - largest);
        let value = largest + engine.field_from("grey value", Domain::NODES, 1, below).row(0);
        let field = Observable::new(GreyValue::NAME, Dimension::NONE, [(GreyValue::NAME, value)]);
        observables.add(field)?;
        context.bind(GreyValue::NAME, value);
    }
    Ok(())
}
