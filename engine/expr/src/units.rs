//! Physical dimensions, the table of units and a scene's system of units.

use std::fmt;
use std::ops::{Div, Mul};

use crate::{FormulaError, suggest};

/// The powers of length, mass, time and temperature in a quantity.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Dimension([f64; 4]);

macro_rules! named_dimensions {
    ($($NAME:ident $words:literal $powers:expr;)*) => {
        impl Dimension {
            $(#[doc = concat!("The dimension of ", $words, ".")] pub const $NAME: Dimension = Dimension::new($powers);)*
        }
        const NAMES: &[(Dimension, &str)] = &[$((Dimension::$NAME, $words)),*];
    };
}

named_dimensions! {
    NONE "a pure number" [0, 0, 0, 0];
    LENGTH "a length" [1, 0, 0, 0];
    MASS "a mass" [0, 1, 0, 0];
    TIME "a time" [0, 0, 1, 0];
    TEMPERATURE "a temperature" [0, 0, 0, 1];
    AREA "an area" [2, 0, 0, 0];
    VOLUME "a volume" [3, 0, 0, 0];
    RATE "a rate" [0, 0, -1, 0];
    VELOCITY "a velocity" [1, 0, -1, 0];
    ACCELERATION "an acceleration" [1, 0, -2, 0];
    DENSITY "a density" [-3, 1, 0, 0];
    FORCE "a force" [1, 1, -2, 0];
    STRESS "a stress" [-1, 1, -2, 0];
    ENERGY "an energy or a moment" [2, 1, -2, 0];
    POWER "a power" [2, 1, -3, 0];
}

impl Dimension {
    /// The dimension with these powers of length, mass, time and temperature.
    pub const fn new([length, mass, time, temperature]: [i8; 4]) -> Dimension {
        Dimension([length as f64, mass as f64, time as f64, temperature as f64])
    }

    pub(crate) fn powf(self, exponent: f64) -> Dimension {
        // Rounded, so that the cube root of a volume is a length.
        Dimension(self.0.map(|power| (power * exponent * 720.0).round() / 720.0))
    }

    fn spell(self, bases: [&str; 4]) -> String {
        let factors = |sign: f64| {
            let powers =
                bases.into_iter().zip(self.0.map(|power| sign * power)).filter(|base| base.1 > 0.0);
            powers.map(
                |(name, power)| {
                    if power == 1.0 { name.to_string() } else { format!("{name}^{power}") }
                },
            )
        };
        let (above, below) = (
            factors(1.0).collect::<Vec<_>>().join(" "),
            factors(-1.0).map(|unit| format!("/{unit}")).collect::<String>(),
        );
        if above.is_empty() && !below.is_empty() { format!("1{below}") } else { above + &below }
    }
}

impl Mul for Dimension {
    type Output = Dimension;
    #[allow(clippy::suspicious_arithmetic_impl, reason = "powers add")]
    fn mul(self, other: Dimension) -> Dimension {
        Dimension(std::array::from_fn(|k| self.0[k] + other.0[k]))
    }
}

impl Div for Dimension {
    type Output = Dimension;
    fn div(self, other: Dimension) -> Dimension {
        self * other.powf(-1.0)
    }
}

impl fmt::Display for Dimension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match NAMES.iter().find(|(dimension, _)| dimension == self) {
            Some((_, words)) => f.write_str(words),
            None => write!(f, "a quantity in {}", self.spell(["m", "kg", "s", "K"])),
        }
    }
}

/// Name, size in SI and dimension.
const UNITS: &[(&str, f64, Dimension)] = &[
    ("m", 1.0, Dimension::LENGTH),
    ("km", 1e3, Dimension::LENGTH),
    ("cm", 1e-2, Dimension::LENGTH),
    ("mm", 1e-3, Dimension::LENGTH),
    ("um", 1e-6, Dimension::LENGTH),
    ("µm", 1e-6, Dimension::LENGTH),
    ("nm", 1e-9, Dimension::LENGTH),
    ("in", 0.0254, Dimension::LENGTH),
    ("ft", 0.3048, Dimension::LENGTH),
    ("kg", 1.0, Dimension::MASS),
    ("g", 1e-3, Dimension::MASS),
    ("mg", 1e-6, Dimension::MASS),
    ("tonne", 1e3, Dimension::MASS),
    ("lb", 0.45359237, Dimension::MASS),
    ("s", 1.0, Dimension::TIME),
    ("ms", 1e-3, Dimension::TIME),
    ("us", 1e-6, Dimension::TIME),
    ("µs", 1e-6, Dimension::TIME),
    ("min", 60.0, Dimension::TIME),
    ("h", 3600.0, Dimension::TIME),
    ("K", 1.0, Dimension::TEMPERATURE),
    ("Hz", 1.0, Dimension::RATE),
    ("kHz", 1e3, Dimension::RATE),
    ("MHz", 1e6, Dimension::RATE),
    ("rpm", std::f64::consts::TAU / 60.0, Dimension::RATE),
    ("N", 1.0, Dimension::FORCE),
    ("mN", 1e-3, Dimension::FORCE),
    ("kN", 1e3, Dimension::FORCE),
    ("MN", 1e6, Dimension::FORCE),
    ("lbf", 4.448_221_615_260_5, Dimension::FORCE),
    ("Pa", 1.0, Dimension::STRESS),
    ("kPa", 1e3, Dimension::STRESS),
    ("MPa", 1e6, Dimension::STRESS),
    ("GPa", 1e9, Dimension::STRESS),
    ("bar", 1e5, Dimension::STRESS),
    ("atm", 101_325.0, Dimension::STRESS),
    ("mmHg", 133.322_387_415, Dimension::STRESS),
    ("psi", 6_894.757_293_168_361, Dimension::STRESS),
    ("ksi", 6_894_757.293_168_361, Dimension::STRESS),
    ("J", 1.0, Dimension::ENERGY),
    ("mJ", 1e-3, Dimension::ENERGY),
    ("kJ", 1e3, Dimension::ENERGY),
    ("W", 1.0, Dimension::POWER),
    ("mW", 1e-3, Dimension::POWER),
    ("kW", 1e3, Dimension::POWER),
    ("L", 1e-3, Dimension::VOLUME),
    ("mL", 1e-6, Dimension::VOLUME),
    ("rad", 1.0, Dimension::NONE),
    ("deg", std::f64::consts::PI / 180.0, Dimension::NONE),
    ("%", 0.01, Dimension::NONE),
];

pub(crate) fn unit_names() -> impl Iterator<Item = &'static str> {
    UNITS.iter().map(|unit| unit.0)
}

/// The units in which a scene's bare numbers and its results are meant.
#[derive(Clone, Debug, PartialEq)]
pub struct UnitSystem {
    /// Name and size in SI of the units of length, mass, time and temperature.
    bases: [(&'static str, f64); 4],
}

impl Default for UnitSystem {
    fn default() -> UnitSystem {
        UnitSystem { bases: [("m", 1.0), ("kg", 1.0), ("s", 1.0), ("K", 1.0)] }
    }
}

impl UnitSystem {
    /// The system built on these units, such as `"mm"`, `"tonne"` and `"s"`.
    pub fn new(length: &str, mass: &str, time: &str) -> Result<UnitSystem, FormulaError> {
        let base = |name: &str, dimension: Dimension| {
            let fitting = || UNITS.iter().filter(move |unit| unit.2 == dimension);
            fitting().find(|unit| unit.0 == name).map(|unit| (unit.0, unit.1)).ok_or_else(|| {
                let help = suggest(name, fitting().map(|unit| unit.0));
                FormulaError::new(format!("`{name}` is not a unit for {dimension}"), help)
                    .within(name, 0..name.len())
            })
        };
        let (length, mass) = (base(length, Dimension::LENGTH)?, base(mass, Dimension::MASS)?);
        Ok(UnitSystem { bases: [length, mass, base(time, Dimension::TIME)?, ("K", 1.0)] })
    }

    /// The size of a named unit in this system, and its dimension.
    pub fn unit(&self, name: &str) -> Option<(f64, Dimension)> {
        let &(_, size, dimension) = UNITS.iter().find(|unit| unit.0 == name)?;
        Some((size / self.size(dimension), dimension))
    }

    /// The name of this system's unit for a dimension, such as `MPa`.
    pub fn label(&self, dimension: Dimension) -> String {
        let size = self.size(dimension);
        let named = UNITS.iter().find(|unit| {
            dimension != Dimension::NONE
                && unit.2 == dimension
                && (unit.1 / size - 1.0).abs() < 1e-9
        });
        named.map_or_else(|| dimension.spell(self.bases.map(|base| base.0)), |unit| unit.0.into())
    }

    fn size(&self, dimension: Dimension) -> f64 {
        self.bases.iter().zip(dimension.0).map(|(base, power)| base.1.powf(power)).product()
    }
}
