//! The supports and loads of the surface, laid out on cut links and on patches.

use glam::DMat3;
use piola_core::prelude::*;
use piola_core::{BoundaryBit, Index, LoadFactor, Uniform};
use piola_expr::{directional_derivative, gradient};

use crate::Mechanics;
use crate::mechanics::gradient_symbol;
use crate::model::{Model, ramped};
use crate::patches::Patches;
use crate::sleeve::Sleeves;
use crate::spot::{HostMatrix, Spot};

/// A load or a support of one boundary, in the scene's units and with its load factor in place.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Term<T> {
    pub entity: Entity,
    pub bit: u64,
    pub value: T,
}

/// A motion that is prescribed in some directions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Held {
    pub displacement: Vector,
    pub velocity: Vector,
    /// The projector on those directions.
    pub directions: Matrix,
}

impl Held {
    pub fn is_whole(&self) -> bool {
        self.directions == Matrix::identity()
    }
}

/// The derivative by time.
pub(crate) fn rate(vector: Vector) -> Vector {
    Vector::from_slice(&directional_derivative(&vector.0, &[inputs::time()], &[Expr::one()]))
}

/// How a traction falls as the surface moves.
pub(crate) fn springs(traction: Vector) -> Matrix {
    Matrix(
        traction.0.map(|entry| -Vector::from_slice(&gradient(entry, &Mechanics::displacement().0))),
    )
}

#[derive(Resource, Clone, Debug)]
pub(crate) struct Surface {
    pub holds: Vec<Term<Held>>,
    pub tractions: Vec<Term<Vector>>,
    /// The boundaries that are held in every direction.
    pub fixed: u64,
    pub sleeves: Option<Sleeves>,
    pub patches: Patches,
    /// What the surface adds to the image of its normal, at each cut point that is not held.
    pub correction: Field,
    /// The traction that it carries, where springs give that.
    pub eased: Option<Field>,
    /// Where there are springs, the mean load on each patch since the last projection, and the weight of
    /// the present step in it. Stiff springs would show the small jolt of each projection.
    pub mean_load: Option<(Field, Uniform)>,
    /// The area of each wall of a link's thin cell.
    pub walls: Vec<Vector>,
    /// From each link to the sleeves' state.
    to_sleeves: Option<(Field, Index)>,
}

impl Surface {
    /// The supports of these boundaries, each kind once.
    pub fn holds_on(&self, boundaries: u64) -> Vec<&Term<Held>> {
        let mut found: Vec<&Term<Held>> = Vec::new();
        for term in self.holds.iter().filter(|term| term.bit & boundaries != 0) {
            if found.iter().all(|other| other.value != term.value) {
                found.push(term);
            }
        }
        found
    }

    /// What is prescribed where these boundaries meet, if anything.
    pub fn held(&self, boundaries: u64) -> Option<Held> {
        let all = self.holds_on(boundaries).into_iter().map(|term| term.value);
        all.clone().find(Held::is_whole).or_else(|| {
            all.reduce(|a, b| Held {
                displacement: a.directions * a.displacement + b.directions * b.displacement,
                velocity: a.directions * a.velocity + b.directions * b.velocity,
                directions: a.directions + b.directions,
            })
        })
    }

    pub fn is_fixed(&self, boundaries: u64) -> bool {
        boundaries & self.fixed != 0
    }

    /// The terms that depend on the displacement.
    pub fn springs(&self) -> impl Iterator<Item = &Term<Vector>> {
        self.tractions.iter().filter(|term| springs(term.value) != Matrix::default())
    }

    /// On a patch at a sync, the tractions of some boundaries in the directions that those `around` leave free.
    pub fn observed_traction(&self, boundaries: u64, around: u64, model: &Model) -> Vector {
        let (spot, means) =
            (self.patches.observed(model), self.mean_load.map_or(Vec::new(), |mean| mean.0.rows()));
        let value = |term: &Term<Vector>| match self
            .springs()
            .position(|other| std::ptr::eq(term, other))
        {
            Some(k) => Vector::from_slice(&means[k * model.dim..][..model.dim]),
            None => spot.evaluate(term.value),
        };
        let sum = self.tractions.iter().filter(|term| term.bit & boundaries != 0).map(value).sum();
        self.held(around)
            .map_or(sum, |held| (Matrix::identity() - spot.matrix(held.directions)) * sum)
    }

    /// The traction where these boundaries meet.
    pub fn traction(&self, boundaries: u64) -> Vector {
        let sum = self
            .tractions
            .iter()
            .filter(|term| term.bit & boundaries != 0)
            .map(|term| term.value)
            .sum();
        self.held(boundaries).map_or(sum, |held| (Matrix::identity() - held.directions) * sum)
    }

    /// On a patch, the traction of its node's stress in the directions that are held.
    pub fn support_traction(&self, boundaries: u64, model: &Model) -> Vector {
        self.held(boundaries)
            .map_or(Vector::default(), |held| self.patches.own_traction(held.directions, model))
    }

    /// The displacement of a patch at a sync, in the scene's units.
    pub fn displacement(&self, boundaries: u64, model: &Model) -> Vector {
        let spot = self.patches.observed(model);
        self.held(boundaries).map_or(spot.displacement, |held| {
            let directions = spot.matrix(held.directions);
            directions * spot.evaluate(held.displacement)
                + (Matrix::identity() - directions) * spot.displacement
        })
    }

    /// Whether the balance of a thin cell needs the force on a patch of these boundaries.
    pub fn bears_on_free_links(&self, boundaries: u64) -> bool {
        !self.is_fixed(boundaries) && boundaries & (bits(&self.tractions) | bits(&self.holds)) != 0
    }

    /// The cut point of a link, where the displacement gradient is `gradient`.
    pub fn link_spot(&self, links: &Links, model: &Model, gradient: Matrix) -> Spot {
        let displacement = (links.node.read_vector(model.travel.vector())
            + gradient * links.direction * links.fraction)
            * model.scale.length;
        Spot {
            node: links.node,
            point: links.point,
            normal: links.normal,
            gradient,
            displacement,
            sleeves: self.to_sleeves,
        }
    }
}

/// The union of the terms' boundaries.
pub(crate) fn bits<T>(terms: &[Term<T>]) -> u64 {
    terms.iter().fold(0, |all, term| all | term.bit)
}

/// Refuses two supports that hold one place in the same direction.
fn check_holds<'a>(
    holds: &[Term<Held>],
    mesh: &Discretization,
    name: impl Fn(Entity) -> &'a str,
) -> Result {
    for group in &mesh.groups {
        let here: Vec<_> = holds.iter().filter(|term| term.bit & group.boundaries != 0).collect();
        let cut = mesh.link(group.range.start).cut;
        for (first, other) in
            here.iter().enumerate().flat_map(|(k, a)| here[k + 1..].iter().map(move |b| (a, b)))
        {
            let apart = HostMatrix::new(first.value.directions * other.value.directions)
                .at(&cut)
                .abs_diff_eq(DMat3::ZERO, 1e-6);
            if !apart && (first.value != other.value || first.bit == other.bit) {
                let message = format!(
                    "the surface at {} is held in two ways, here and by {:?}",
                    mesh.describe(cut.point),
                    name(first.entity)
                );
                return Err(Error::input(
                    message,
                    "keep one condition on each part of the surface",
                )
                .of_entity(name(other.entity)));
            }
        }
    }
    Ok(())
}

pub(crate) fn compose(
    mut commands: Commands,
    (mut engine, mut report, mut mechanics): (ResMut<Engine>, ResMut<Report>, ResMut<Mechanics>),
    (model, mesh, context): (Res<Model>, Res<Discretization>, Res<Context>),
    ramp: Option<ResMut<piola_core::StaticRamp>>,
    boundaries: Query<(&Name, &BoundaryBit, &LoadFactor)>,
) -> Outcome {
    let site = |entity: Entity| match boundaries.get(entity) {
        Ok((_, bit, factor)) => Ok((bit.0, factor.0)),
        Err(_) => Err(Error::input(
            "a plugin loads or holds an entity that is no Boundary",
            "correct the plugin",
        )),
    };
    let name = |entity: Entity| boundaries.get(entity).map_or("", |found| found.0.as_str());
    // A static stage moves its supports on from where the earlier stage has left the surface.
    let earlier =
        mechanics.initial_gradient.zip(ramp).map_or(Vector::default(), |(gradient, mut ramp)| {
            let nodes =
                engine.field_from("node position", Domain::NODES, model.dim, |node, axis| {
                    mesh.lattice.position(node as u32)[axis]
                });
            (mechanics.initial_displacement + gradient * (inputs::position() - nodes.vector()))
                * ramp.fading(&mut engine)
        });
    let (mut holds, mut tractions) = (Vec::new(), Vec::new());
    for hold in &mechanics.holds {
        let (bit, factor) = site(hold.entity)?;
        let displacement = ramped(hold.displacement, factor) + earlier;
        holds.push(Term {
            entity: hold.entity,
            bit,
            value: Held { displacement, velocity: rate(displacement), directions: hold.directions },
        });
    }
    for &(entity, traction) in &mechanics.tractions {
        let (bit, factor) = site(entity)?;
        let thickness = (model.dim == 2).then_some(gradient_symbol()[2][2]);
        tractions.push(Term {
            entity,
            bit,
            value: Vector(ramped(traction, factor).0.map(|entry| context.bound(entry)))
                .replace(&[Mechanics::stiffness()], &[model.scale.stress().into()])
                .replace(thickness.as_slice(), &[model.matter.thickening]),
        });
    }
    let drives = mechanics
        .sleeves
        .iter()
        .map(|drive| Ok((*drive, site(drive.entity)?)))
        .collect::<Result<Vec<_>>>()?;
    let sleeves = (!drives.is_empty()).then(|| Sleeves::new(&drives, &model, &mesh, &mut engine));
    if let Some(sleeves) = &sleeves {
        holds.extend(sleeves.holds(&model));
        mechanics.remember(sleeves.state, vec![Expr::zero(); sleeves.state.rows().len()]);
    }
    holds.sort_by_key(|term| term.bit);
    tractions.sort_by_key(|term| term.bit);
    check_holds(&holds, &mesh, name)?;
    let fixed =
        holds.iter().filter(|term| term.value.is_whole()).fold(0, |all, term| all | term.bit);
    for term in &tractions {
        if mesh
            .groups
            .iter()
            .all(|group| group.boundaries & term.bit == 0 || group.boundaries & fixed != 0)
        {
            report.warn(format!(
                "the load on {:?} has no effect, because all of that surface is held",
                name(term.entity)
            ));
        }
    }

    let correction = engine.field("normal correction", Domain::LINKS, model.dim);
    let sprung = tractions.iter().filter(|term| springs(term.value) != Matrix::default()).count();
    let eased = (sprung > 0).then(|| engine.field("eased traction", Domain::LINKS, model.dim));
    eased.into_iter().for_each(|field| mechanics.remember(field, vec![Expr::zero(); model.dim]));
    let mut patches = Patches::new(&model, &mesh, &mut engine);
    let follows = |term: &&Term<Vector>| {
        term.value.0.iter().any(|entry| entry.depends_on(&gradient_symbol().entries(3)))
    };
    let following = tractions.iter().filter(follows).fold(0, |all, term| all | term.bit);
    if following != 0 {
        patches.follow_corners(following, correction, &model, &mesh, &mut engine);
    }
    let mean_load = (sprung > 0).then(|| {
        (engine.field("mean traction", patches.domain, model.dim * sprung), engine.uniform(1.0))
    });
    patches.spot.sleeves =
        sleeves.as_ref().map(|all| all.seen_from(patches.domain, patches.links.len(), &mut engine));
    let to_sleeves =
        sleeves.as_ref().map(|all| all.seen_from(Domain::LINKS, mesh.link_elements(), &mut engine));
    let walls = Links::wall_areas(&mesh, &mut engine);
    commands.insert_resource(Surface {
        holds,
        tractions,
        fixed,
        sleeves,
        patches,
        correction,
        eased,
        mean_load,
        walls,
        to_sleeves,
    });
    Ok(())
}
