//! What a scene says about heat.

use piola_core::prelude::*;
use serde::Deserialize;

/// The thermal conductivity of a body or a region, in its deformed state. It makes the body conduct.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Conductivity(pub Number);

/// The heat per mass and degree of a body or a region. A steady state does not need it.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct SpecificHeat(pub Number);

/// The temperature of a body at the start; zero by default.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct InitialTemperature(pub Number);

/// The power per undeformed volume that arises in a body or a region.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct HeatSource(pub Number);

/// Makes a body or a region stretch by `1 + coefficient (T - reference)` with no stress.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ThermalExpansion {
    /// The linear coefficient.
    pub coefficient: Number,
    /// The temperature at which the body has its undeformed shape.
    pub reference: Number,
}

impl ThermalExpansion {
    /// The expansion with this coefficient from this temperature.
    pub fn new(coefficient: impl Into<Number>, reference: impl Into<Number>) -> ThermalExpansion {
        ThermalExpansion { coefficient: coefficient.into(), reference: reference.into() }
    }
}

/// Lets a body warm and cool as deformation changes its entropy.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Thermoelastic {
    /// Absolute zero on the scene's scale: 0 for kelvin and -273.15 for Celsius.
    pub absolute_zero: Number,
}

impl Thermoelastic {
    /// The coupling on a scale that has absolute zero here.
    pub fn new(absolute_zero: impl Into<Number>) -> Thermoelastic {
        Thermoelastic { absolute_zero: absolute_zero.into() }
    }
}

/// Prescribes the temperature of a boundary. A ramp scales its rise above the initial temperature.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct Temperature(pub Number);

/// The power per deformed area that enters through a boundary.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
pub struct HeatFlux(pub Number);

/// Makes a boundary lose `coefficient (T - ambient)` per deformed area. A ramp scales the ambient's
/// rise above the initial temperature.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Convection {
    /// The heat transfer coefficient.
    pub coefficient: Number,
    /// The temperature of the surroundings.
    pub ambient: Number,
}

impl Convection {
    /// Convection with this coefficient to this temperature.
    pub fn new(coefficient: impl Into<Number>, ambient: impl Into<Number>) -> Convection {
        Convection { coefficient: coefficient.into(), ambient: ambient.into() }
    }
}
