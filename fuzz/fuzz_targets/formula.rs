//! Any text is a formula or an error with a valid place.
#![no_main]

use piola_expr::{Dimension, Scope, Variables};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut scope = Scope::default();
    let (text, parameter) = text.split_once(';').unwrap_or((text, "2 mm"));
    scope.parameters.insert("r".into(), parameter.into());
    let read = scope.expression(&text.into(), Dimension::LENGTH, Variables::PositionAndTime);
    if let Some((formula, range)) = read.err().and_then(|error| error.excerpt) {
        assert!(formula.get(range).is_some());
    }
});
