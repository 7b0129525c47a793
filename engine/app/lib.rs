//! Soft solids under large deformation, simulated with no mesh.
//!
//! A program builds a simulation from the same components that a scene file lists:
//!
//! ```
//! use piola::prelude::*;
//!
//! let mut simulation = Simulation::new(DefaultPlugins);
//! simulation.set_resolution(Resolution::Cells(24.into()));
//! let block = Shape::block([0.0, 0.0], [1.0, 0.5]);
//! simulation.spawn("block", (Body::new(block), NeoHookean::young(1e6, 0.3), Density(1100.into())));
//! simulation.spawn("clamp", (Boundary::new(Selector::Side(Side::XMin)), Fixed));
//! let pull = Traction(Number::list([1e5, 0.0]));
//! simulation.spawn("grip", (Boundary::new(Selector::Side(Side::XMax)), pull));
//! simulation.run()?;
//!
//! let reaction = simulation.quantity("clamp", "force")?;
//! assert!((reaction[0] + 5e4).abs() < 1.0);
//! # Ok::<(), piola::Error>(())
//! ```

mod backends;
mod cli;
pub mod solid;

use bevy_app::{App, Plugin};
pub use cli::main_with;
pub use piola_core::{Error, ErrorKind, Result, Simulation};
pub use {
    bevy_app, bevy_ecs, piola_contact as contact, piola_core as engine, piola_expr as expr,
    piola_fluid as fluid, piola_geometry as geometry, piola_inelastic as inelastic,
    piola_output as output, piola_script as script, piola_thermal as thermal,
    piola_viscoelastic as viscoelastic,
};

/// For the Python package. This may change with any release.
#[doc(hidden)]
pub mod host {
    pub use crate::cli::{describe, main_within, plain};
}

/// What a program or a plugin usually needs.
pub mod prelude {
    pub use piola_contact::*;
    pub use piola_core::prelude::*;
    pub use piola_core::{
        Adjustable, Axis, Axisymmetric, BackendChoice, Curve, ErrorKind, Follows, GreyValue,
        Lattice, Periodic, Precision, Ramp, Resolution, Run, Simulation, Status, StopWhen,
    };
    pub use piola_fluid::{Fluid, Velocity};
    pub use piola_geometry::{Selector, Shape, Side, StrutPattern};
    pub use piola_inelastic::*;
    pub use piola_output::{
        DeformedSurface, Fields, History, LineProbe, NumPy, OutputFolder, Picture, Probe, Sample,
        Statistics,
    };

    pub use piola_thermal::*;
    pub use piola_viscoelastic::*;

    pub use crate::DefaultPlugins;
    pub use crate::solid::*;
}

/// The back ends and all built-in physics and output.
#[derive(Clone, Copy, Debug, Default)]
pub struct DefaultPlugins;

impl Plugin for DefaultPlugins {
    fn build(&self, app: &mut App) {
        backends::plugin(app);
        app.add_plugins((
            solid::SolidPlugin,
            piola_thermal::ThermalPlugin,
            // Each acts on the material as those before it have left it.
            (
                piola_inelastic::MullinsPlugin,
                piola_inelastic::PlasticityPlugin,
                piola_viscoelastic::ViscoelasticPlugin,
                piola_inelastic::PorousPlugin,
                piola_inelastic::FracturePlugin,
            ),
            // Contact must see which bodies a fluid has sent back to the start.
            piola_fluid::FluidPlugin,
            piola_contact::ContactPlugin,
            piola_output::OutputPlugin,
        ));
    }
}
