//! A porous skeleton that is full of a fluid. Neither changes its own volume, so the body does only as the fluid flows by Darcy's law.

use piola_core::BoundaryBit;
use piola_core::prelude::*;
use piola_solid::{Inelastic, MaterialPoint, Mechanics, RegisterInelastic};
use serde::Deserialize;

const PERMEABILITY: Dimension = Dimension::new([3, -1, 1, 0]);
/// A skeleton with a larger bulk modulus over its shear modulus would lock.
const MOST_BULK: f64 = 100.0;
/// The error of a step of the second order, over the difference between two steps of the first.
const STEP_ERROR: f64 = 0.05;
/// A permeability keeps this share of that at rest, whatever its formula gives.
const LEAST_SHARE: f64 = 1e-6;

/// Fills a body or a region with a fluid. Its material is then that of the drained skeleton.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Porous {
    /// The flux of the fluid for a unit of the gradient of its pressure, in the deformed body. It may read the volume ratio `J`.
    pub permeability: Number,
}

impl Porous {
    /// The fluid with this permeability.
    pub fn new(permeability: impl Into<Number>) -> Porous {
        Porous { permeability: permeability.into() }
    }
}

/// Drains a boundary of a `Porous` body at this pressure. The rest of the surface is sealed.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct PorePressure(pub Number);

/// Lets the fluid of the parts that are [`Porous`] flow.
#[derive(Clone, Copy, Debug, Default)]
pub struct PorousPlugin;

impl Plugin for PorousPlugin {
    fn build(&self, app: &mut App) {
        explain!(app: PorePressure, Porous);
        app.inelastic::<Porous>().scene_component_on::<PorePressure, Boundary>();
        app.let_replace::<Porous>().let_replace::<PorePressure>();
        app.set_up(SetupSet::Declare, drain);
    }
}

impl Inelastic for Porous {
    fn apply(&self, point: &mut MaterialPoint, reader: Reader<'_>) -> Result {
        point.refuse_beside(&["Plasticity"], reader)?;
        let [shear, bulk] = point.moduli();
        if !(reader.is_static() || point.is_relaxed()) {
            return Err(reader.error(
                "this does not work with Dynamic",
                "follow the flow with Static(until: …)",
            ));
        } else if point.is_plane_stress() {
            return Err(reader.error(
                "this does not work with PlaneStress",
                "model the sheet in 3D, where its faces can drain",
            ));
        } else if (bulk / shear).nominal().evaluate(|_| 0.0) > MOST_BULK {
            let help = "give the material of the drained skeleton, with a Poisson's ratio below 0.495; the fluid keeps the volume";
            return Err(reader
                .error("the skeleton is nearly incompressible, so no fluid could leave it", help));
        }

        // The change of volume, its rate, and the interval of that.
        let variables = point.variables("pore volume", 3);
        let (swelling, rate, last) = (variables[0], variables[1], variables[2]);
        let names = [reader.offered(), &[("J", 1.0 + swelling.now)]].concat();
        let given =
            reader.expression_in(&self.permeability, PERMEABILITY, Variables::Position, &names)?;
        let at_rest = given.replace(&[swelling.now], &[Expr::zero()]);
        at_rest
            .nominal()
            .as_constant()
            .map(|it| reader.positive("permeability", &it.into(), PERMEABILITY))
            .transpose()?;

        let (f, interval) = (Mechanics::deformation_gradient(), MaterialPoint::interval());
        let strain = point.split().map_or(f.determinant(), |it| it.volume) - 1.0;
        let exact = MaterialPoint::exact(&[strain])[0];
        point.update(swelling, exact);
        point.start_rested(swelling, exact);
        let change = swelling.now - swelling.before;
        point.update(rate, interval.select(change / interval, 0.0));
        point.update(last, interval);

        // The backward differences of second order, for steps of any length.
        let lag = if point.is_relaxed() {
            Expr::zero()
        } else {
            last.before.select(interval / (last.before + 2.0 * interval), 0.0)
        };
        let pulled_back = f.cofactor().transpose() * f.cofactor() * (1.0 / f.determinant());
        let conductance = pulled_back * (given.max(LEAST_SHARE * at_rest) * interval * (1.0 - lag));
        let pressure =
            point.saturate(strain, swelling.before + lag * interval * rate.before, conductance);
        if !point.is_relaxed() {
            let modulus = bulk + 4.0 / 3.0 * shear;
            point.set_step_error(
                interval.select(STEP_ERROR * modulus * (change - interval * rate.before), 0.0),
                (modulus * swelling.now).abs() + pressure.abs(),
            );
        }
        point.report(["pore_pressure", "p"], Dimension::STRESS, pressure);
        Ok(())
    }
}

fn drain(
    mut bodies: Query<(Entity, &mut Mechanics, &Context, &Discretization)>,
    porous: Attached<(), With<Porous>>,
    boundaries: Attached<(Entity, &Name, &PorePressure, &BoundaryBit)>,
) -> Outcome {
    for (body, mut mechanics, context, mesh) in &mut bodies {
        let mut earlier: Vec<(&Name, u64, Expr)> = Vec::new();
        for (boundary, name, PorePressure(given), bit) in boundaries.of(body) {
            let reader = context.reader::<PorePressure>(name);
            if porous.of(body).next().is_none() {
                return Err(reader
                    .error("the body has no fluid", "add Porous(permeability: …) to it")
                    .into());
            }
            let pressure = reader.expression(given, Dimension::STRESS, Variables::Position)?;
            let overlaps = |other: u64| {
                mesh.groups
                    .iter()
                    .any(|it| it.boundaries & other != 0 && it.boundaries & bit.0 != 0)
            };
            if let Some((other, ..)) = earlier.iter().find(|it| it.2 != pressure && overlaps(it.1))
            {
                let message = format!(
                    "the pore pressure is prescribed in two ways, here and by {:?}",
                    other.as_str()
                );
                return Err(reader
                    .error(message, "keep one condition on each part of the surface")
                    .into());
            }
            earlier.push((name, bit.0, pressure));
            mechanics.prescribe_pore_pressure(boundary, pressure * Mechanics::load_factor());
        }
    }
    Ok(())
}
