//! How two bodies meet.

use piola_core::prelude::*;
use piola_expr::suggest;
use piola_solid::control::Touching;
use piola_tangent::Pairing;
use serde::Deserialize;

use crate::obstacle::{DEEPEST_FIT, friction};

/// Surfaces can be tied if they start within this many cells.
pub(crate) const TIE: f64 = 0.25;
/// A deeper overlap at the start, in cells, takes the spline model.
const GRAZING: f64 = 0.5;

/// Sets the friction between two bodies, or of one with itself, and measures their contact. They keep out of each other without it too.
///
/// The entity reports the `force` on the first, the deformed `contact_area`, the `mean_contact_pressure` and
/// `max_contact_pressure`, and the deepest `penetration` of the run.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Contact {
    /// The names of the two bodies, which may be the same.
    pub between: Vec<String>,
    /// Coulomb's coefficient; none by default.
    #[serde(default)]
    pub friction: Option<Number>,
}

/// Glues two bodies together where they touch at the start. The entity reports the `force` on the first.
#[derive(Component, Clone, Debug, Deserialize, Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tie {
    /// The names of the two bodies.
    pub between: Vec<String>,
}

impl Contact {
    /// Contact with no friction.
    pub fn new(first: impl Into<String>, second: impl Into<String>) -> Contact {
        Contact { between: vec![first.into(), second.into()], friction: None }
    }
}

impl Tie {
    /// A tie of two bodies.
    pub fn new(first: impl Into<String>, second: impl Into<String>) -> Tie {
        Tie { between: vec![first.into(), second.into()] }
    }
}

/// The second body of an entity that belongs to the first.
#[derive(Component, Clone, Copy)]
pub(crate) struct Against(pub Entity);

pub(crate) fn plugin(app: &mut App) {
    app.scene_component::<Contact>().scene_component::<Tie>();
    app.set_up(SetupSet::Offer, resolve);
    app.set_up(SetupSet::Audit, (check_ties, check_overlaps).chain());
}

fn resolve(
    mut commands: Commands,
    context: Res<Context>,
    mut bodies: Query<(Entity, &Name, &mut Touching), With<Body>>,
    all: Query<(Entity, &Name, Option<&Contact>, Option<&Tie>, Has<Body>, Has<Boundary>)>,
) -> Outcome {
    for (entity, name, contact, tie, is_body, is_boundary) in &all {
        let (between, reader, pairing) = match (contact, tie) {
            (None, None) => continue,
            (Some(contact), None) => {
                let reader = context.reader::<Contact>(name);
                (
                    &contact.between,
                    reader,
                    Pairing { friction: friction(&contact.friction, reader)?, is_tied: false },
                )
            }
            (_, Some(tie)) => (
                &tie.between,
                context.reader::<Tie>(name),
                Pairing { friction: 0.0, is_tied: true },
            ),
        };
        if is_body || is_boundary || contact.and(tie).is_some() {
            return Err(reader
                .error("this is about two whole bodies", "give it an entity of its own")
                .into());
        }
        let find = |wanted: &String| {
            let found = bodies.iter().find(|it| it.1.as_str() == wanted).map(|it| it.0);
            found.ok_or_else(|| {
                let help = suggest(wanted, bodies.iter().map(|it| it.1.as_str()));
                reader.error(format!("there is no body named {wanted:?}"), help).near(wanted)
            })
        };
        let [first, second] = between.iter().map(find).collect::<Result<Vec<_>>>()?[..] else {
            return Err(reader
                .error("this needs the names of two bodies", r#"write `between: ["a", "b"]`"#)
                .into());
        };
        if pairing.is_tied && first == second {
            return Err(reader
                .error("a body cannot be tied to itself", "join its parts with Union")
                .into());
        }
        if bodies.get(first)?.2.surroundings.pairings.iter().any(|it| it.0 == second.to_bits()) {
            return Err(reader
                .error(
                    "another entity has these two bodies too",
                    "keep one Contact or Tie for each pair",
                )
                .into());
        }
        for (own, other) in [(first, second), (second, first)] {
            bodies.get_mut(own)?.2.surroundings.pairings.push((other.to_bits(), pairing));
        }
        commands.entity(entity).insert((BelongsTo(first), Against(second)));
    }
    Ok(())
}

/// The cut points of one body that lie within the box around another, or within a cell of that.
fn points_near<'a>(
    own: &'a Discretization,
    other: &'a Discretization,
) -> impl Iterator<Item = glam::DVec3> + 'a {
    let (bounds, cell) = (other.skin.bounds, other.spacing());
    let points = own.links().map(|link| own.link(link).cut.point);
    points.filter(move |it| it.cmpge(bounds.min - cell).all() && it.cmple(bounds.max + cell).all())
}

fn check_ties(
    context: Res<Context>,
    meshes: Query<&Discretization>,
    all: Query<(&Name, &BelongsTo, &Against), With<Tie>>,
) -> Outcome {
    for (name, first, second) in &all {
        let [own, other] = meshes.get_many([first.0, second.0])?;
        let cell = other.spacing();
        if points_near(own, other)
            .all(|it| other.solid.closest_points(it, TIE * cell, cell).is_empty())
        {
            let help = "bring their surfaces within a quarter of a cell";
            return Err(context
                .reader::<Tie>(name)
                .error("these bodies do not touch at the start", help)
                .into());
        }
    }
    Ok(())
}

/// Refuses bodies that start in each other, unless the spline model can take that as a fit.
fn check_overlaps(
    bodies: Query<
        (&Name, &Discretization, &Touching, &piola_solid::Mechanics),
        With<piola_solid::Deformation>,
    >,
) -> Outcome {
    for [a, b] in bodies
        .iter_combinations()
        .filter(|pair: &[_; 2]| !pair.iter().any(|it| it.3.starts_deformed()))
    {
        let is_fitted = a.2.is_solved && b.2.is_solved;
        let depth = match is_fitted {
            true => DEEPEST_FIT * a.1.length().min(b.1.length()),
            false => GRAZING * a.1.spacing().min(b.1.spacing()),
        };
        for (own, other) in [(a, b), (b, a)] {
            let solid = &other.1.solid;
            let is_buried = |&x: &glam::DVec3| {
                solid.contains(x) && solid.closest_points(x, depth, other.1.spacing()).is_empty()
            };
            if let Some(place) = points_near(own.1, other.1).find(is_buried) {
                let (how, help) = match is_fitted {
                    true => (
                        " too deeply for a fit",
                        "start them apart, or make one a Region of the other",
                    ),
                    false => {
                        ("", "start them apart, or fit them in a static run with the spline model")
                    }
                };
                let message = format!(
                    "this overlaps {:?}{how} at {}",
                    other.0.as_str(),
                    own.1.describe(place)
                );
                return Err(Error::input(message, help).of_entity(own.0).into());
            }
        }
    }
    Ok(())
}
