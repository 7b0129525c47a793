//! What the materials with separate energies for shape and for volume share.

use piola_core::prelude::*;
use serde::Deserialize;

/// The energy of a change of volume `J`, for the bulk modulus `κ`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub enum Volumetric {
    /// `κ/4 (J² - 1 - 2 ln J)`, which is convex and resists any crushing.
    #[default]
    SimoTaylor,
    /// `κ/2 (J - 1)²`.
    Quadratic,
    /// `κ/2 (ln J)²`.
    Logarithmic,
}

/// The factor that takes the change of volume out of `C = FᵀF`.
pub(super) fn shrinkage(f: Matrix) -> Expr {
    f.determinant().pow(-2.0 / 3.0)
}

/// `Ī1`, the first invariant of the change of shape.
pub(super) fn first_invariant(f: Matrix) -> Expr {
    f.contract(f) * shrinkage(f)
}

/// `Ī2`.
pub(super) fn second_invariant(f: Matrix) -> Expr {
    f.cofactor().contract(f.cofactor()) * shrinkage(f).pow(2.0)
}

impl Volumetric {
    /// `shear` is the shear modulus at rest.
    pub(super) fn energy(
        self,
        j: Expr,
        shear: Expr,
        given: [&Option<Number>; 2],
        reader: Reader<'_>,
    ) -> Result<Expr> {
        if let Some(shear) = shear.as_constant().filter(|&shear| shear <= 0.0) {
            return Err(reader.error(
                format!("these constants give a shear modulus of {shear} at rest"),
                "make it positive",
            ));
        }
        let bulk = match given {
            [Some(bulk), None] => reader.positive_property("bulk", bulk, Dimension::STRESS)?,
            [None, Some(ratio)] => {
                let poisson = super::elastic::poisson(ratio, reader)?;
                2.0 * shear * (1.0 + poisson) / (3.0 * (1.0 - 2.0 * poisson))
            }
            _ => {
                return Err(reader.error(
                    "this needs either `bulk` or `poisson`",
                    "for rubber add `poisson: 0.49`",
                ));
            }
        };
        Ok(match self {
            Volumetric::SimoTaylor => bulk / 4.0 * (j * j - 1.0 - 2.0 * j.ln()),
            Volumetric::Quadratic => bulk / 2.0 * (j - 1.0).pow(2.0),
            Volumetric::Logarithmic => bulk / 2.0 * j.ln().pow(2.0),
        })
    }
}

/// Declares a material from the constants of its change of shape.
macro_rules! rubber_material {
    ($(#[$doc:meta])* $Name:ident { $($(#[$field_doc:meta])* $field:ident: $Type:ty,)* }) => {
        $(#[$doc])*
        ///
        /// A [`Volumetric`](crate::Volumetric) term is added. Give either `bulk` or `poisson`.
        #[derive(Component, Clone, Debug, serde::Deserialize, Explain)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $Name {
            $($(#[$field_doc])* pub $field: $Type,)*
            /// The bulk modulus.
            #[serde(default)]
            pub bulk: Option<Number>,
            /// Poisson's ratio at rest.
            #[serde(default)]
            pub poisson: Option<Number>,
            /// The form of the energy of a change of volume.
            #[serde(default)]
            pub volumetric: crate::Volumetric,
        }

        impl $Name {
            /// The material with these constants and this bulk modulus.
            pub fn new($($field: impl Into<$Type>,)* bulk: impl Into<Number>) -> $Name {
                let (bulk, volumetric) = (Some(bulk.into()), Default::default());
                $Name { $($field: $field.into(),)* bulk, poisson: None, volumetric }
            }

            fn of_volume(&self, f: Matrix, shear: Expr, reader: Reader<'_>) -> Result<Expr> {
                self.volumetric.energy(f.determinant(), shear, [&self.bulk, &self.poisson], reader)
            }
        }
    };
}
pub(super) use rubber_material;

/// For a constant that a scene may leave out.
pub(super) fn zero() -> Number {
    0.into()
}
