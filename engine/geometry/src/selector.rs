//! Choosing a part of the surface.

use crate::vectors::{direction, vector};
use glam::DVec3;
use piola_expr::{Dimension, Number, Reading, Scope, Tape, Variables, suggest};
use serde::Deserialize;

use crate::patch::{LinkSet, SmoothFace};
use crate::{Bounds, Lattice, Shape, ShapeError, Skin, Solid, SurfacePoint, cavity};

/// A face of the box around a body.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq, piola_derive::Explain)]
pub enum Side {
    /// The lowest X.
    XMin,
    /// The highest X.
    XMax,
    /// The lowest Y.
    YMin,
    /// The highest Y.
    YMax,
    /// The lowest Z.
    ZMin,
    /// The highest Z.
    ZMax,
}

/// A part of a body's surface, as a scene describes it.
#[derive(Clone, Debug, Deserialize, piola_derive::Explain)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub enum Selector {
    /// What is left of the surface of a [`Shape::Named`], or of a face, group or solid that a file names.
    Surface(String),
    /// The part that lies in a face of the box around the body.
    Side(Side),
    /// The part where a condition in `X`, `Y` and `Z` holds.
    Where(Number),
    /// The part whose outward normal is near a direction.
    Facing {
        /// The direction.
        direction: Vec<Number>,
        /// The largest angle from it; 10° by default.
        #[serde(default)]
        within: Option<Number>,
    },
    /// The part that lies in a shape.
    Inside(Shape),
    /// The smooth patch nearest to a point, up to its sharp edges.
    Patch(Vec<Number>),
    /// The smooth face of the shape that holds a point, such as the wall of one hole.
    Face(Vec<Number>),
    /// The walls of sealed cavities, which planes of symmetry may cut; in the plane, of holes.
    Cavity {
        /// Picks the one nearest to this point. By default all are taken.
        #[serde(default)]
        near: Option<Vec<Number>>,
    },
    /// What all of these select.
    And(Vec<Selector>),
    /// What any of these selects.
    Or(Vec<Selector>),
    /// What this does not select.
    Not(Box<Selector>),
}

/// A [`Selector`] made ready for one solid.
pub struct Selection<'a>(Box<dyn Fn(&SurfacePoint) -> bool + Sync + 'a>);

impl<'a> Selection<'a> {
    /// Checks a selector against a solid and its lattice.
    pub fn new(
        selector: &Selector,
        solid: &'a Solid,
        lattice: &Lattice,
        skin: &'a Skin,
        scope: &Scope,
    ) -> Result<Selection<'a>, ShapeError> {
        Selection::between(&[], selector, solid, lattice, skin, scope)
    }

    /// [`Selection::new`] for a solid that has been cut out of a larger one, along the flat `cuts`.
    pub fn between(
        cuts: &[Selector],
        selector: &Selector,
        solid: &'a Solid,
        lattice: &Lattice,
        skin: &'a Skin,
        scope: &Scope,
    ) -> Result<Selection<'a>, ShapeError> {
        let (spacing, dim, scope) =
            (lattice.spacing(), solid.dim(), &scope.reading(Reading::Shape));
        let inner =
            |selector: &Selector| Selection::between(cuts, selector, solid, lattice, skin, scope);
        let each =
            |selectors: &[Selector]| selectors.iter().map(inner).collect::<Result<Vec<_>, _>>();
        let point =
            |field: &str, numbers: &[Number]| vector(field, numbers, dim, Dimension::LENGTH, scope);
        // Just off the surface too, so that a limit that lies in it does not hang on round-off.
        let nudged =
            move |at: &SurfacePoint, by: f64| [at.point, at.point + by * spacing * at.normal];
        Ok(Selection(match selector {
            Selector::Surface(name) if solid.names.contains(name) => {
                let name = name.clone();
                Box::new(move |at| at.face.is_some_and(|face| solid.region.is_named(face, &name)))
            }
            Selector::Surface(name) => {
                let known = suggest(name, solid.names.iter().map(String::as_str));
                let help = format!("name a shape with Named(\"…\", shape); {known}");
                return Err(ShapeError::invalid(
                    name,
                    format!("no shape or group is named `{name}`"),
                    help,
                ));
            }
            Selector::Side(side) if *side as usize / 2 >= dim => {
                let message = format!("a plane body has no side {side:?}");
                return Err(ShapeError::invalid("Side", message, "choose a side along X or Y"));
            }
            Selector::Side(side) => {
                let (axis, high) = (DVec3::AXES[*side as usize / 2], *side as usize % 2 == 1);
                let (normal, corner) =
                    if high { (axis, skin.bounds.max) } else { (-axis, skin.bounds.min) };
                Box::new(move |at| {
                    at.normal.dot(normal) > 0.9999 && normal.dot(corner - at.point) < 1e-2 * spacing
                })
            }
            Selector::Where(condition) => {
                let tape = Tape::new(
                    &[scope.expression(condition, Dimension::NONE, Variables::Position)?],
                    |_| false,
                );
                Box::new(move |at| {
                    let mut registers = Vec::new();
                    nudged(at, 1e-9).iter().any(|x| {
                        tape.evaluate(&mut registers, |symbol| x[symbol.0 as usize]);
                        registers[tape.outputs[0] as usize] > 0.0
                    })
                })
            }
            Selector::Facing { direction: numbers, within } => {
                let wanted = direction("direction", numbers, dim, scope)?;
                let angle = within.as_ref().map_or(Ok(10f64.to_radians()), |angle| {
                    scope.constant(angle, Dimension::NONE)
                })?;
                if !(0.0..=std::f64::consts::PI).contains(&angle) {
                    return Err(ShapeError::invalid(
                        "within",
                        format!("`within` is {angle} radians"),
                        "write it like \"30 deg\"",
                    ));
                }
                Box::new(move |at| at.normal.dot(wanted) >= angle.cos() - 1e-9)
            }
            Selector::Inside(shape) => {
                let zone = Solid::new(shape, scope)?;
                if zone.dim() != dim {
                    return Err(ShapeError::invalid(
                        "Inside",
                        "this shape has another dimension than the body",
                        format!("make it {dim}D"),
                    ));
                }
                Box::new(move |at| [1e-5, -1e-5].iter().any(|&by| zone.contains(nudged(at, by)[1])))
            }
            Selector::Patch(near) => {
                let (near, Bounds { min, max }) = (point("Patch", near)?, skin.bounds);
                let distance = near.distance(near.clamp(min.min(max), max));
                if distance > 0.5 * (max - min).max_element() {
                    let message =
                        format!("the point lies {distance:.3e} outside the box around the body");
                    return Err(ShapeError::invalid(
                        "Patch",
                        message,
                        "give a point on the surface, in the scene's units",
                    ));
                }
                let links = LinkSet::smooth_patch(skin, lattice, near);
                Box::new(move |at| links.contains(at))
            }
            Selector::Face(on) => {
                let face = SmoothFace::new(solid, skin, spacing, point("Face", on)?)?;
                Box::new(move |at| face.contains(at))
            }
            Selector::Cavity { near } => {
                // A cut that cannot be selected is refused in its turn.
                let cuts =
                    cuts.iter().flat_map(|it| Selection::new(it, solid, lattice, skin, scope));
                let cuts: Vec<_> = cuts.collect();
                let is_cut = |at: &SurfacePoint| cuts.iter().any(|cut| cut.contains(at));
                let near = near.as_ref().map(|near| point("near", near)).transpose()?;
                let links = cavity::walls(skin, lattice, is_cut, near);
                Box::new(move |at| links.contains(at))
            }
            Selector::And(parts) => each(parts).map(|parts| {
                Box::new(move |at: &SurfacePoint| parts.iter().all(|part| part.contains(at)))
            })?,
            Selector::Or(parts) => each(parts).map(|parts| {
                Box::new(move |at: &SurfacePoint| parts.iter().any(|part| part.contains(at)))
            })?,
            Selector::Not(part) => {
                inner(part).map(|part| Box::new(move |at: &SurfacePoint| !part.contains(at)))?
            }
        }))
    }

    /// Whether a point of the surface is selected.
    pub fn contains(&self, at: &SurfacePoint) -> bool {
        self.0(at)
    }
}
