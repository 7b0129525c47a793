//! What fills a cavity, and so decides the pressure in it.
//!
//! The spline model finds that pressure with the equilibrium. The lattice alone takes it from the volume at each sync, and carries it
//! on at its last rate, since a pressure that lags would feed a vibration.

use piola_core::Uniform;
use piola_core::prelude::*;
use serde::Deserialize;

use super::{Cavity, Corners, dimension};
use crate::Mechanics;
use crate::controls::{Controls, Demand, Unknown, needs_correction};
use crate::model::Model;
use crate::terms::deformed_area;

/// A cavity that is shallower than this many cells has no volume to speak of.
const LEAST_DEPTH: f64 = 0.25;
/// The phase that a layer of cells on the contents as a spring should pass between two syncs, and the most in four steps.
const PHASE: [f64; 2] = [0.15, 1.5];

/// Fills the cavity of a boundary to a volume, with whatever `pressure` that takes. A static run can so pass the greatest
/// pressure. Give one of the fields.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Filled {
    /// The volume at full load, over the undeformed one.
    pub volume_ratio: Option<Number>,
    /// The volume that is added at full load, for a wall that is flat at first.
    pub added_volume: Option<Number>,
}

/// Seals an ideal gas in the cavity of a boundary. Its `pressure` is that above the ambient one.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SealedGas {
    /// The absolute pressure round the body, such as `"101.3 kPa"`.
    pub ambient: Number,
    /// What the gas would have above that in the undeformed cavity, at full load; none by default.
    #[serde(default)]
    pub pressure: Option<Number>,
    /// The polytropic exponent: 1 by default, for a slow change, and 1.4 for a quick one of air.
    #[serde(default)]
    pub exponent: Option<Number>,
}

/// Seals a liquid in the cavity of a boundary, and measures its `pressure`.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SealedLiquid {
    /// Its bulk modulus; by default it is incompressible.
    pub bulk: Option<Number>,
}

impl Filled {
    /// A cavity with this multiple of its undeformed volume.
    pub fn volume_ratio(ratio: impl Into<Number>) -> Filled {
        Filled { volume_ratio: Some(ratio.into()), added_volume: None }
    }
}

impl SealedGas {
    /// A gas at the ambient pressure, whose temperature stays.
    pub fn new(ambient: impl Into<Number>) -> SealedGas {
        SealedGas { ambient: ambient.into(), pressure: None, exponent: None }
    }
}

/// How the volume over the undeformed one goes with the pressure.
#[derive(Clone, Copy)]
enum Law {
    Given(Expr),
    Gas { ambient: f64, absolute: Expr, exponent: f64 },
    Liquid { bulk: f64 },
}

impl Law {
    fn ratio(self, pressure: Expr) -> Expr {
        match self {
            Law::Given(ratio) => ratio,
            Law::Gas { ambient, absolute, exponent } => {
                ((absolute / (ambient + pressure)).ln() / exponent).exp()
            }
            Law::Liquid { bulk } => (-pressure / bulk).exp(),
        }
    }

    /// The pressure and the bulk modulus at a ratio, if that decides them.
    fn state(self, ratio: f64) -> Option<[Expr; 2]> {
        match self {
            Law::Given(_) => None,
            Law::Gas { ambient, absolute, exponent } => {
                let now = absolute * ratio.powf(-exponent);
                Some([now - ambient, now * exponent])
            }
            Law::Liquid { bulk } => Some([-bulk * ratio.ln(), bulk].map(Expr::from)),
        }
    }
}

#[derive(Component)]
pub(super) struct Contents {
    law: Law,
    /// The pressure at a time, that time, and its rate since.
    uniforms: [Uniform; 3],
    volume_at_rest: f64,
}

impl Contents {
    pub fn pressure(&self) -> Expr {
        let [pressure, time, rate] = self.uniforms.map(Uniform::expr);
        pressure + rate * (inputs::time() - time)
    }
}

type Kinds<'a> = (Option<&'a Filled>, Option<&'a SealedGas>, Option<&'a SealedLiquid>);

/// The law of a cavity with an undeformed volume, and the volume that is added to it.
fn law(
    kinds: Kinds<'_>,
    factor: Expr,
    volume: Dimension,
    reader: Reader<'_>,
) -> Result<(Law, Option<Expr>)> {
    let law = match kinds {
        (Some(Filled { volume_ratio: Some(ratio), added_volume: None }), None, None) => Law::Given(
            1.0 + (reader.positive("volume_ratio", ratio, Dimension::NONE)? - 1.0) * factor,
        ),
        (Some(Filled { volume_ratio: None, added_volume: Some(added) }), None, None) => {
            return Ok((Law::Given(Expr::one()), Some(reader.constant(added, volume)? * factor)));
        }
        (Some(_), None, None) => {
            return Err(reader
                .error("this needs either `volume_ratio` or `added_volume`", "give one of them"));
        }
        (None, Some(gas), None) => {
            let ambient = reader.positive("ambient", &gas.ambient, Dimension::STRESS)?;
            let more = gas
                .pressure
                .as_ref()
                .map_or(Ok(0.0), |it| reader.constant(it, Dimension::STRESS))?;
            if more <= -ambient {
                return Err(reader
                    .error(
                        "the absolute pressure is not positive",
                        "keep `pressure` above minus `ambient`",
                    )
                    .near("pressure"));
            }
            let exponent = gas
                .exponent
                .as_ref()
                .map_or(Ok(1.0), |it| reader.within("exponent", it, 1.0..=2.0))?;
            Law::Gas { ambient, absolute: ambient + more * factor, exponent }
        }
        (None, None, Some(SealedLiquid { bulk: Some(bulk) })) => {
            Law::Liquid { bulk: reader.positive("bulk", bulk, Dimension::STRESS)? }
        }
        (None, None, Some(_)) => Law::Given(Expr::one()),
        _ => {
            return Err(reader.error(
                "the cavity is filled in two ways",
                "keep one of Filled, SealedGas and SealedLiquid",
            ));
        }
    };
    Ok((law, None))
}

pub(super) fn declare(
    mut commands: Commands,
    mut bodies: Query<(&mut Engine, &mut Mechanics, &mut Controls, &Context, &Discretization)>,
    all: Query<(Entity, &Name, Kinds<'_>, &Cavity, (&LoadFactor, &Quantities), &BelongsTo)>,
) -> Outcome {
    for (entity, name, kinds, Cavity(wall), (factor, quantities), body) in &all {
        let (mut engine, mut mechanics, mut controls, context, mesh) = bodies.get_mut(body.0)?;
        let (component, reader) = match kinds {
            (Some(_), ..) => ("Filled", context.reader::<Filled>(name)),
            (_, Some(_), _) => ("SealedGas", context.reader::<SealedGas>(name)),
            (.., Some(_)) => {
                ("a SealedLiquid with no `bulk`", context.reader::<SealedLiquid>(name))
            }
            _ => continue,
        };
        let ((law, added), volume_at_rest) =
            (law(kinds, factor.0, dimension(mesh), reader)?, wall.volume_at_rest());
        if added.is_none() && volume_at_rest < LEAST_DEPTH * mesh.spacing() * area(quantities) {
            let help = "select the whole wall of a cavity, or use Filled(added_volume: …)";
            return Err(reader.error("this boundary encloses no cavity", help).into());
        }
        let contents =
            Contents { law, uniforms: [(); 3].map(|()| engine.uniform(0.0)), volume_at_rest };
        mechanics.add_traction(entity, deformed_area() * -contents.pressure());
        let uniform = contents.uniforms[0];
        controls.all.push(Unknown {
            uniform,
            demand: Demand::Volume(
                wall.clone(),
                volume_at_rest * law.ratio(uniform.expr()) + added.unwrap_or_default(),
            ),
            refusal: law.state(1.0).is_none().then(|| needs_correction(component, reader)),
        });
        commands.entity(entity).insert(contents);
    }
    Ok(())
}

fn area(quantities: &Quantities) -> f64 {
    quantities.get("area").map_or(0.0, |area| area[0])
}

/// Brings the pressures up to date where the lattice works alone.
pub(super) fn follow(
    mut bodies: Query<(&mut Engine, &mut Clock, &Controls, &Model, &Discretization), With<Active>>,
    all: Query<(&Name, &Contents, &Cavity, &Corners, &Quantities, &BelongsTo)>,
) -> Outcome {
    for (name, contents, cavity, corners, quantities, body) in &all {
        let found = bodies.get_mut(body.0).ok().filter(|body| !body.2.are_solved);
        let Some((mut engine, mut clock, _, model, mesh)) = found else { continue };
        let volume = cavity.measure(corners, mesh, &mut engine)?;
        let Some(state) = contents.law.state(volume / contents.volume_at_rest) else { continue };
        let value = |expr: Expr| expr.evaluate(|symbol| engine.value_of(symbol));
        let ([pressure, bulk], [before, then, last_rate]) =
            (state.map(value), contents.uniforms.map(|it| value(it.expr())));
        let phase = (bulk * area(quantities) / (volume * model.scale.density * mesh.spacing()))
            .sqrt()
            * clock.dt();
        if !pressure.is_finite() || 4.0 * phase > PHASE[1] {
            let message = "what is sealed here is too stiff for a motion or for contact, or has been squeezed flat";
            return Err(Error::run(message, "lower its bulk modulus or the spacing")
                .of_entity(name)
                .into());
        }
        let rate = match clock.time() - then {
            _ if clock.rewound() => 0.0,
            0.0 => last_rate,
            // Extrapolation still lags by a third of the cube of the phase, which this outweighs.
            elapsed => {
                (pressure - before) / elapsed
                    * (1.0 + (phase * elapsed / clock.dt()).powi(2).min(1.0))
            }
        };
        contents
            .uniforms
            .into_iter()
            .zip([pressure, clock.time(), rate])
            .for_each(|(it, value)| engine.set(it, value));
        clock.sync_within((PHASE[0] / phase) as u64);
    }
    Ok(())
}
