//! `piola explain`: the components that scenes may use, from the registry.

use std::process::ExitCode;

use piola_core::Explanation;
use serde_json::json;

use super::report::conclude;
use super::{Extend, new_simulation};
use crate::{Error, Result};

/// A doc comment without the links that only Rust's own pages can follow.
pub fn plain(text: &str) -> String {
    let mut parts = text.split("[`");
    let first = parts.next().unwrap_or_default().to_string();
    parts.fold(first, |done, part| {
        let (name, rest) = part.split_once("`]").unwrap_or((part, ""));
        let after_target = rest.strip_prefix('(').and_then(|rest| rest.split_once(')'));
        format!("{done}`{name}`{}", after_target.map_or(rest, |split| split.1))
    })
}

/// A Rust type, as a scene has it.
fn kind(rust: &str) -> String {
    let within = |outer: &str| rust.strip_prefix(outer)?.strip_prefix('<')?.strip_suffix('>');
    match (within("Option").or(within("Box")), within("Vec"), rust) {
        (Some(inner), ..) => kind(inner),
        (_, Some(item), _) => format!("[{}, …]", kind(item)),
        (.., "Number") => "number".into(),
        (.., "String") => "text".into(),
        (.., "bool") => "true or false".into(),
        _ => rust
            .trim_start_matches("crate::")
            .trim_start_matches("$crate::")
            .replace("Number", "number")
            .replace(',', ", "),
    }
}

/// How it is written.
fn form(&Explanation { name, fields, .. }: &Explanation) -> String {
    let field = |&(name, rust, ..): &(&str, &str, bool, &str)| match name {
        "" => kind(rust),
        _ => format!("{name}: {}", kind(rust)),
    };
    let required: Vec<String> = fields.iter().filter(|field| !field.2).map(field).collect();
    match (required.len(), fields.len()) {
        (0, 0) => name.to_string(),
        (0, 1) if fields[0].1.is_empty() => format!("{name}()"),
        (0, _) => format!("{name}(…)"),
        (given, all) => {
            format!("{name}({}{})", required.join(", "), if given < all { ", …" } else { "" })
        }
    }
}

/// One component, in Markdown that also reads well in a terminal.
fn section(component: &Explanation) -> String {
    let place = component.host.map_or(String::new(), |host| format!(", beside a {host}"));
    let about = match component.about {
        "" => "Its plugin does not describe it.".to_string(),
        about => plain(about),
    };
    let line = |&(name, rust, is_optional, about): &(&str, &str, bool, &str)| {
        format!(
            "- `{name}: {}`{}. {}\n",
            kind(rust),
            if is_optional { ", optional" } else { "" },
            plain(about)
        )
    };
    let fields: String =
        component.fields.iter().filter(|field| !field.0.is_empty()).map(line).collect();
    format!("## {}\n\n`{}`{place}\n\n{about}\n\n{fields}", component.name, form(component))
        .trim_end()
        .to_string()
}

const PREFACE: &str = "# Components

This page is the output of `piola explain --all`. A number may be a [formula with units](scenes.md#numbers).
[Shapes and selectors](shapes.md) and [curves](scenes.md#ramps-and-load-steps) have their own tables, as do
the choices of a [material](materials.md) and of a [scheme](method.md#settings).";

pub(super) fn explain(name: Option<&str>, all: bool, extend: Extend) -> Result<ExitCode> {
    let known = new_simulation(extend).components();
    let is_asked = |component: &&Explanation| {
        name.is_none_or(|name| name.eq_ignore_ascii_case(component.name))
    };
    let asked: Vec<&Explanation> = known.iter().filter(is_asked).collect();
    let summary = |component: &&Explanation| {
        let about = plain(component.about);
        format!(
            "{:22}{}",
            component.name,
            about.split_inclusive(". ").next().unwrap_or_default().trim_end()
        )
    };
    let text = match (name, &asked[..]) {
        (Some(name), []) => {
            let help = piola_expr::suggest(name, known.iter().map(|component| component.name));
            let help = format!("{help}; shapes and selectors are in docs/shapes.md");
            return Err(Error::input(format!("there is no component `{name}`"), help));
        }
        (Some(_), [first, ..]) => section(first),
        _ if all => known
            .iter()
            .fold(PREFACE.to_string(), |page, one| format!("{page}\n\n{}", section(one))),
        _ => asked.iter().map(summary).collect::<Vec<_>>().join("\n"),
    };
    let field = |&(name, rust, is_optional, about): &(&str, &str, bool, &str)| json!({ "name": name, "type": kind(rust), "optional": is_optional, "about": plain(about) });
    let record = |one: &&Explanation| {
        let fields: Vec<_> = one.fields.iter().map(field).collect();
        json!({ "name": one.name, "beside": one.host, "about": plain(one.about), "fields": fields })
    };
    conclude(&text, &asked.iter().map(record).collect());
    Ok(ExitCode::SUCCESS)
}
