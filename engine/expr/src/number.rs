//! The numbers of a scene.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Visitor};

use crate::{Expr, FormulaError};

/// A number as the user gave it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Number {
    /// A bare value.
    Value(f64),
    /// A formula, such as `"r + 1.5 mm"`.
    Formula(String),
    /// An expression built in Rust, in [`POSITION`](crate::Symbol::POSITION) and [`TIME`](crate::Symbol::TIME).
    Expr(Expr),
}

macro_rules! conversions {
    ($($Source:ty => $Variant:ident),*) => {$(
        impl From<$Source> for Number {
            fn from(source: $Source) -> Number {
                Number::$Variant(source.into())
            }
        }
    )*};
}

conversions!(f64 => Value, i32 => Value, &str => Formula, String => Formula, Expr => Expr);

impl Number {
    /// A vector of numbers.
    pub fn list<T: Into<Number>>(entries: impl IntoIterator<Item = T>) -> Vec<Number> {
        entries.into_iter().map(Into::into).collect()
    }

    pub(crate) fn blame(&self, error: FormulaError) -> FormulaError {
        match self {
            Number::Formula(text) => error.within(text, 0..text.len()),
            _ => error,
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Number::Value(value) => value.fmt(f),
            Number::Formula(text) => text.fmt(f),
            Number::Expr(_) => f.write_str("an expression"),
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Number, D::Error> {
        struct Any;
        impl Visitor<'_> for Any {
            type Value = Number;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number, or a formula in double quotes")
            }
            fn visit_i64<E>(self, value: i64) -> Result<Number, E> {
                Ok(Number::Value(value as f64))
            }
            fn visit_u64<E>(self, value: u64) -> Result<Number, E> {
                Ok(Number::Value(value as f64))
            }
            fn visit_f64<E>(self, value: f64) -> Result<Number, E> {
                Ok(Number::Value(value))
            }
            fn visit_str<E>(self, text: &str) -> Result<Number, E> {
                Ok(text.into())
            }
        }
        deserializer.deserialize_any(Any)
    }
}

/// What a number may depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variables {
    /// Nothing: it is a constant.
    None,
    /// `t`.
    Time,
    /// `X`, `Y` and `Z`.
    Position,
    /// `X`, `Y`, `Z` and `t`.
    PositionAndTime,
}
