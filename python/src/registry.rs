//! What scenes may hold, for the classes that mirror it.

use piola::host::plain;
use piola::prelude::*;
use serde_json::{Value, json};

type Fields = &'static [(&'static str, &'static str, bool, &'static str)];

fn entry(name: &str, about: &str, fields: Fields) -> Value {
    let field = |&(name, kind, is_optional, about): &(&str, &str, bool, &str)| json!({ "name": name, "type": kind, "optional": is_optional, "about": plain(about) });
    json!({ "name": name, "about": plain(about), "fields": fields.iter().map(field).collect::<Value>() })
}

/// The components, and the variants of each enum that their fields have.
pub(crate) fn describe() -> Value {
    let components = Simulation::new(DefaultPlugins).components();
    let mut all = json!({ "Component": components.iter().map(|it| entry(it.name, it.about, it.fields)).collect::<Value>() });
    macro_rules! add {
        ($($Enum:ident),*) => {$(
            all[stringify!($Enum)] = $Enum::VARIANTS.iter().map(|it| entry(it.0, it.1, it.2)).collect();
        )*};
    }
    add!(
        Shape,
        Selector,
        Curve,
        Run,
        Axis,
        Closure,
        Preset,
        Side,
        StrutPattern,
        Tangents,
        Volumetric
    );
    all
}
