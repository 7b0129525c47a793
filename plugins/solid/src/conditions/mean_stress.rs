//! Driving a periodic cell by its mean stress.

use piola_core::Periodic;
use piola_core::prelude::*;
use serde::Deserialize;

use crate::Mechanics;
use crate::controls::{Controls, Demand, Unknown, needs_correction};

const AXES: [char; 3] = ['x', 'y', 'z'];

/// Prescribes entries of the mean first Piola stress of a [`Periodic`] body, in place of those of its `MeanDeformation`. The second
/// letter is the normal, which must be a periodic axis. Of two opposite shears only one may be given, since the other stops the cell from turning.
#[derive(Component, Clone, Debug, Default, Deserialize, Explain)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MeanStress {
    /// The force along X per undeformed area across X.
    pub xx: Option<Number>,
    /// The force along X per undeformed area across Y.
    pub xy: Option<Number>,
    /// The force along X per undeformed area across Z.
    pub xz: Option<Number>,
    /// The force along Y per undeformed area across X.
    pub yx: Option<Number>,
    /// The force along Y per undeformed area across Y.
    pub yy: Option<Number>,
    /// The force along Y per undeformed area across Z.
    pub yz: Option<Number>,
    /// The force along Z per undeformed area across X.
    pub zx: Option<Number>,
    /// The force along Z per undeformed area across Y.
    pub zy: Option<Number>,
    /// The force along Z per undeformed area across Z.
    pub zz: Option<Number>,
}

pub(super) fn plugin(app: &mut App) {
    app.scene_component_on::<MeanStress, Periodic>().set_up(SetupSet::Declare, declare);
}

fn declare(
    mut bodies: Query<(
        (&Name, &MeanStress, &LoadFactor),
        (&mut Engine, &mut Mechanics, &mut Controls),
        (&Context, &Discretization),
    )>,
) -> Outcome {
    for ((name, it, factor), (mut engine, mut mechanics, mut controls), (context, mesh)) in
        &mut bodies
    {
        let (reader, period) = (context.reader::<MeanStress>(name), mesh.lattice.period());
        let given = [[&it.xx, &it.xy, &it.xz], [&it.yx, &it.yy, &it.yz], [&it.zx, &it.zy, &it.zz]];
        for (i, j) in (0..9).map(|k| (k / 3, k % 3)) {
            let (Some(stress), field) = (given[i][j], String::from_iter([AXES[i], AXES[j]])) else {
                continue;
            };
            let refuse =
                |message: &str, help: &str| Err(reader.error(message, help).near(&field).into());
            if i >= mesh.dim() || period[j] == 0 {
                return refuse(
                    "this is no stress on a periodic face of the body",
                    "leave it out, or list its second letter in Periodic",
                );
            }
            if i != j && (given[j][i].is_some() || period[i] == 0) {
                return refuse(
                    "under this shear the cell could turn freely",
                    "give one of two opposite shears, between periodic axes",
                );
            }
            let (uniform, stress) = (
                engine.uniform(0.0),
                reader.expression(stress, Dimension::STRESS, Variables::Time)?,
            );
            mechanics.mean_gradient.0[i].0[j] = uniform.expr();
            let refusal = Some(needs_correction("MeanStress", reader));
            controls.all.push(Unknown {
                uniform,
                demand: Demand::MeanStress(stress * factor.0),
                refusal,
            });
        }
    }
    Ok(())
}
