//! What the materials with separate energies for shape and for volume share.

use piola_core::prelude::*;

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

/// The bulk modulus from `[bulk, poisson]`, or none if it is infinite. `shear` is the shear modulus at rest.
pub(super) fn bulk(
    shear: Expr,
    given: [&Option<Number>; 2],
    reader: Reader<'_>,
) -> Result<Option<Expr>> {
    if let Some(shear) = shear.nominal().as_constant().filter(|&shear| shear <= 0.0) {
        return Err(reader.error(
            format!("these constants give a shear modulus of {shear} at rest"),
            "make it positive",
        ));
    }
    match given {
        [Some(bulk), None] => reader.positive_property("bulk", bulk, Dimension::STRESS).map(Some),
        [None, Some(ratio)] => {
            let poisson = super::elastic::poisson(ratio, reader)?;
            Ok(poisson.map(|poisson| 2.0 * shear * (1.0 + poisson) / (3.0 * (1.0 - 2.0 * poisson))))
        }
        _ => {
            Err(reader
                .error("this needs either `bulk` or `poisson`", "for rubber add `poisson: 0.5`"))
        }
    }
}

/// The direction of a fibre, from the numbers of a field.
pub(super) fn direction(field: &str, numbers: &[Number], reader: Reader<'_>) -> Result<Vector> {
    let entries = numbers
        .iter()
        .map(|number| reader.expression(number, Dimension::NONE, Variables::Position));
    let entries = entries.collect::<Result<Vec<_>>>()?;
    if !(reader.dim().max(2)..=3).contains(&entries.len())
        || entries.iter().all(|entry| entry.is_zero())
    {
        return Err(reader
            .error("a fibre has no direction", "give three components, not all zero")
            .near(field));
    }
    Ok(Vector::from_slice(&entries))
}

/// Declares a material from the constants of its change of shape. It needs a method `terms`.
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
            /// Poisson's ratio at rest, up to 0.5.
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

            fn with_volume(&self, shape: Expr, f: Matrix, shear: Expr, reader: Reader<'_>) -> Result<SplitEnergy> {
                let bulk = super::rubber::bulk(shear, [&self.bulk, &self.poisson], reader)?;
                Ok(SplitEnergy::new(shape, shear, bulk, self.volumetric, f.determinant()))
            }
        }

        impl super::Material for $Name {
            fn energy(&self, f: Matrix, reader: Reader<'_>) -> Result<Expr> {
                Ok(self.terms(f, reader)?.whole())
            }

            fn split(&self, f: Matrix, reader: Reader<'_>) -> Result<Option<SplitEnergy>> {
                self.terms(f, reader).map(Some)
            }
        }
    };
}
pub(super) use rubber_material;

/// For a constant that a scene may leave out.
pub(super) fn zero() -> Number {
    0.into()
}
