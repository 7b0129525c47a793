//! The two constants of an isotropic material, given either way.

use piola_core::prelude::*;

/// Poisson's ratio, checked if it is a constant; none if it is that of an incompressible material.
pub(super) fn poisson(number: &Number, reader: Reader<'_>) -> Result<Option<Expr>> {
    let poisson = reader.property(number, Dimension::NONE)?;
    let constant = poisson.nominal().as_constant();
    if let Some(poisson) = constant.filter(|&value| value <= -1.0 || value > 0.5) {
        let message = format!("poisson is {poisson}, but must lie between -1 and 0.5");
        return Err(reader.error(message, "for rubber take 0.5").near("poisson"));
    }
    match constant {
        // The material then has another form, which cannot follow a variation.
        Some(0.5) if poisson.as_constant().is_none() => {
            reader.constant(number, Dimension::NONE).map(|_| None)
        }
        Some(0.5) => Ok(None),
        _ => Ok(Some(poisson)),
    }
}

/// The shear modulus and Lamé's first parameter unless that is infinite, from `[mu, lambda, young, poisson]`.
pub(super) fn lame(
    given: [&Option<Number>; 4],
    reader: Reader<'_>,
) -> Result<(Expr, Option<Expr>)> {
    match given {
        [Some(mu), Some(lambda), None, None] => {
            let mu = reader.positive_property("mu", mu, Dimension::STRESS)?;
            let lambda = reader.property(lambda, Dimension::STRESS)?;
            if let Some((_, lambda)) = mu
                .nominal()
                .as_constant()
                .zip(lambda.nominal().as_constant())
                .filter(|(mu, lambda)| *lambda <= -2.0 / 3.0 * mu)
            {
                let message = format!("lambda is {lambda}, which makes the bulk modulus negative");
                return Err(reader.error(message, "keep it above -2/3 of mu").near("lambda"));
            }
            Ok((mu, Some(lambda)))
        }
        [None, None, Some(young), Some(ratio)] => {
            let young = reader.positive_property("young", young, Dimension::STRESS)?;
            let poisson = poisson(ratio, reader)?;
            let mu = young / (2.0 * (1.0 + poisson.unwrap_or(0.5.into())));
            Ok((mu, poisson.map(|poisson| 2.0 * mu * poisson / (1.0 - 2.0 * poisson))))
        }
        _ => {
            Err(reader
                .error("the constants are not a pair", "give (mu, lambda) or (young, poisson)"))
        }
    }
}

/// Declares a material that has the two isotropic constants and no other.
macro_rules! isotropic_material {
    ($(#[$doc:meta])* $Name:ident) => {
        $(#[$doc])*
        ///
        /// Give either `mu` and `lambda`, or `young` and `poisson`.
        #[derive(Component, Clone, Debug, Default, serde::Deserialize, Explain)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $Name {
            /// The shear modulus.
            pub mu: Option<Number>,
            /// Lamé's first parameter.
            pub lambda: Option<Number>,
            /// Young's modulus.
            pub young: Option<Number>,
            /// Poisson's ratio, up to 0.5.
            pub poisson: Option<Number>,
        }

        impl $Name {
            /// The material with this shear modulus and Lamé parameter.
            pub fn lame(mu: impl Into<Number>, lambda: impl Into<Number>) -> $Name {
                $Name { mu: Some(mu.into()), lambda: Some(lambda.into()), ..$Name::default() }
            }

            /// The material with this Young's modulus and Poisson's ratio.
            pub fn young(young: impl Into<Number>, poisson: impl Into<Number>) -> $Name {
                $Name { young: Some(young.into()), poisson: Some(poisson.into()), ..$Name::default() }
            }

            fn constants(&self, reader: Reader<'_>) -> Result<(Expr, Option<Expr>)> {
                super::elastic::lame([&self.mu, &self.lambda, &self.young, &self.poisson], reader)
            }
        }
    };
}

pub(super) use isotropic_material;
