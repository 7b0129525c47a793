//! Between the script's values and the engine's.

use piola_core::{Error, Result};
use rhai::{Array, Dynamic, EvalAltResult, Position};

/// What a function of the script returns. The script can catch its error.
pub(crate) type Answer<T> = Result<T, Box<EvalAltResult>>;

pub(crate) fn answer<T>(result: Result<T>) -> Answer<T> {
    result.map_err(|error| EvalAltResult::ErrorRuntime(Dynamic::from(error), Position::NONE).into())
}

pub(crate) fn number(value: &Dynamic) -> Result<f64> {
    let found = value.as_float().or_else(|_| value.as_int().map(|whole| whole as f64));
    found.map_err(|kind| {
        Error::input(
            format!("`{value}` is no number, but of the type {kind}"),
            "give a number in the scene's units",
        )
    })
}

pub(crate) fn numbers(value: &Dynamic) -> Result<Vec<f64>> {
    let list = value
        .as_array_ref()
        .map_err(|_| Error::input(format!("`{value}` is no list"), "write it like [1, 2]"))?;
    list.iter().map(number).collect()
}

pub(crate) fn list(values: Vec<f64>) -> Array {
    values.into_iter().map(Dynamic::from).collect()
}

/// A single number, or a list of several.
pub(crate) fn compact(values: Vec<f64>) -> Dynamic {
    if let [only] = values[..] { only.into() } else { list(values).into() }
}
