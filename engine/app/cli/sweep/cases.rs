//! The cases of a sweep.

use piola_core::Table;

use crate::cli::arguments::Sweep;
use crate::{Error, Result};

const MOST_CASES: usize = 100_000;

/// The name and the value of each parameter that varies.
pub(super) type Case = Vec<(String, String)>;

/// A value as its leading number and the unit after it.
pub(super) fn split_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let found = (1..=text.len())
        .rev()
        .find_map(|end| Some((text.get(..end)?.parse::<f64>().ok()?, text[end..].trim())));
    found.filter(|(number, unit)| {
        number.is_finite() && unit.chars().next().is_none_or(|c| c.is_alphabetic() || c == '%')
    })
}

fn range(from: &str, to: &str, count: &str) -> Option<Vec<String>> {
    let ((from, unit), (to, last_unit), count) =
        (split_unit(from)?, split_unit(to)?, count.trim().parse::<usize>().ok()?);
    let value = |k: usize| {
        let rounded: f64 = format!(
            "{:.12e}",
            (from * (count - 1 - k) as f64 + to * k as f64) / (count - 1) as f64
        )
        .parse()
        .ok()?;
        Some(format!("{rounded} {last_unit}").trim().to_string())
    };
    ((2..=MOST_CASES).contains(&count) && (unit.is_empty() || unit == last_unit))
        .then(|| (0..count).map(value).collect())?
}

fn values(name: &str, text: &str) -> Result<Vec<String>> {
    let help = "write a list as 1,2,5 and a range as FROM:TO:COUNT, with one unit and a count of 2 or more";
    let found = match text.split(':').collect::<Vec<_>>()[..] {
        [from, to, count] if split_unit(from).is_some() => range(from, to, count),
        [from, _, ..] if split_unit(from).is_some() => None,
        _ => text
            .split(',')
            .map(|value| Some(value.trim().to_string()).filter(|value| !value.is_empty()))
            .collect(),
    };
    found.ok_or_else(|| Error::input(format!("--vary {name}={text} is no list or range"), help))
}

/// Every combination, each once. The last parameter changes fastest.
pub(super) fn list(sweep: &Sweep, parameters: &[&str]) -> Result<Vec<Case>> {
    let mut cases = sweep
        .cases
        .as_ref()
        .map_or(Ok(vec![Vec::new()]), |path| Table::read_cells(path, parameters))?;
    for (name, text) in &sweep.vary {
        let values = values(name, text)?;
        if !parameters.contains(&name.as_str()) {
            return Err(Error::input(
                format!("the scene has no parameter `{name}`"),
                piola_expr::suggest(name, parameters.iter().copied()),
            ));
        }
        if cases.len() * values.len() > MOST_CASES {
            return Err(Error::input(
                format!("this is more than {MOST_CASES} cases"),
                "vary less at a time",
            ));
        }
        cases = cases
            .iter()
            .flat_map(|case| {
                values
                    .iter()
                    .map(|value| [case.clone(), vec![(name.clone(), value.clone())]].concat())
            })
            .collect();
    }
    let first = cases.first().filter(|case| !case.is_empty()).ok_or_else(|| {
        Error::input(
            "there is nothing to vary",
            "give --vary NAME=VALUES, or --cases with some rows",
        )
    })?;
    let mut names = std::collections::BTreeSet::new();
    if let Some((name, _)) = first.iter().chain(&sweep.job.set).find(|pair| !names.insert(&pair.0))
    {
        return Err(Error::input(
            format!("`{name}` is given twice"),
            "set it or vary it in one place",
        ));
    }
    let mut seen = std::collections::BTreeSet::new();
    cases.retain(|case| seen.insert(case.clone()));
    Ok(cases)
}

/// A folder's name that depends on the values alone, so that a case keeps it when others are added.
pub(super) fn folder_name(case: &Case) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() || ".-".contains(c) { c } else { '_' };
    let readable: String = case
        .iter()
        .flat_map(|(name, value)| format!("{name}_{value}_").chars().map(plain).collect::<Vec<_>>())
        .take(80)
        .collect();
    format!(
        "case_{readable}{:08x}",
        crc32fast::hash(serde_json::json!(case).to_string().as_bytes())
    )
}
