//! Growth and swelling with no stress.

use piola_core::prelude::*;
use serde::Deserialize;

use crate::Mechanics;

/// Lets a body or a region grow or shrink by the same amount in every direction, with no stress where nothing hinders it.
/// Give one of the two. Either may vary with `X`, `Y`, `Z` and `t`, and with fields such as `T`; a ramp scales what it adds to 1.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Growth {
    /// The grown length over the first.
    pub stretch: Option<Number>,
    /// The grown volume over the first.
    pub volume_ratio: Option<Number>,
}

impl Growth {
    /// Growth to this multiple of each length.
    pub fn stretch(stretch: impl Into<Number>) -> Growth {
        Growth { stretch: Some(stretch.into()), volume_ratio: None }
    }

    fn strain(&self, factor: Expr, reader: Reader<'_>) -> Result<Expr> {
        let (field, number) = match (&self.stretch, &self.volume_ratio) {
            (Some(stretch), None) => ("stretch", stretch),
            (None, Some(ratio)) => ("volume_ratio", ratio),
            _ => Err(reader.error("this needs either `stretch` or `volume_ratio`", "give one"))?,
        };
        let variables = Variables::PositionAndTime;
        let ratio = reader.expression_in(number, Dimension::NONE, variables, reader.offered())?;
        if let Some(ratio) = ratio.nominal().as_constant() {
            reader.positive(field, &ratio.into(), Dimension::NONE)?;
        }
        let gain = (ratio - 1.0) * factor;
        Ok(if self.stretch.is_some() { gain } else { (gain.ln_1p() / 3.0).exp_m1() })
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.scene_component_on::<Growth, Part>().set_up(SetupSet::Declare, declare);
}

fn declare(
    mut bodies: Query<(&Context, &Parts, &mut Mechanics)>,
    all: Query<(&Name, &Growth, &LoadFactor)>,
) -> Outcome {
    for (context, parts, mut mechanics) in &mut bodies {
        for (&part, given) in parts.entities().iter().zip(parts.each(|it| all.get(it).ok())) {
            if let Some((name, growth, factor)) = given {
                mechanics.grow(part, growth.strain(factor.0, context.reader::<Growth>(name))?);
            }
        }
    }
    Ok(())
}
