//! Pointing from a wrong name to the valid ones.

/// A sentence that offers the valid name nearest to `wrong`, or lists them if none is near.
pub fn suggest<'a>(wrong: &str, valid: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 48;
    let valid: Vec<&str> = valid.into_iter().collect();
    let typed: String = wrong.to_lowercase().chars().take(64).collect();
    let distance = |name: &str| strsim::osa_distance(&typed, &name.to_lowercase());
    let nearest = valid.iter().min_by_key(|name| distance(name));
    match nearest {
        None => "none is defined".to_string(),
        Some(name) if distance(name) <= (typed.len() + 1) / 3 => format!("did you mean `{name}`?"),
        Some(_) => {
            let listed: Vec<_> =
                valid.iter().take(MOST_LISTED).map(|name| format!("`{name}`")).collect();
            let more = if valid.len() > MOST_LISTED { " and more" } else { "" };
            format!("the valid names are {}{more}", listed.join(", "))
        }
    }
}
