//! The supports and loads of the surface, laid out on cut links and on patches.

use glam::DMat3;
use piola_core::prelude::*;
use piola_core::{BodyReport, BoundaryBit, Index, LoadFactor, StaticRamp, Uniform};

use crate::Mechanics;
use crate::contact::LinkLoads;
use crate::model::Model;
use crate::patches::Patches;
use crate::sleeve::Sleeves;
use crate::spot::{HostMatrix, Spot};
use crate::symbols::gradient_symbol;
use crate::symbols::ramped;
use crate::terms::{Prescribed, Term, bits, rate, springs};

#[derive(Component, Clone, Debug)]
pub(crate) struct Surface {
    pub supports: Vec<Term<Prescribed>>,
    pub tractions: Vec<Term<Vector>>,
    /// The same for the spline model, which has its own thickness and areas.
    pub loads: Vec<Term<Vector>>,
    /// The boundaries that have a support in every direction.
    pub fixed: u64,
    pub sleeves: Option<Sleeves>,
    pub patches: Patches,
    /// What the surface adds to the image of its normal, at each cut point that has no support.
    pub correction: Field,
    /// The traction that it carries, where springs give that.
    pub eased: Option<Field>,
    /// Where there are springs, the mean load on each patch since the last projection, and the weight of
    /// the present step in it. Stiff springs would show the small jolt of each projection.
    pub mean_load: Option<(Field, Uniform)>,
    /// Set the traction that is eased to what it would come to.
    pub settle: Vec<PassId>,
    pub link_loads: LinkLoads,
    /// At each link, the displacement of its cut point in the scene's units, and the gradient of its node.
    pub cut_state: Vec<Expr>,
    /// The area of each wall of a link's cut cell.
    pub walls: Vec<Vector>,
    /// From each link to the sleeves' state.
    to_sleeves: Option<(Field, Index)>,
}

impl Surface {
    /// The supports of these boundaries, each kind once.
    pub fn supports_on(&self, boundaries: u64) -> Vec<&Term<Prescribed>> {
        let mut found: Vec<&Term<Prescribed>> = Vec::new();
        for term in self.supports.iter().filter(|term| term.bit & boundaries != 0) {
            if found.iter().all(|other| other.value != term.value) {
                found.push(term);
            }
        }
        found
    }

    /// What is prescribed where these boundaries meet, if anything.
    pub fn prescribed(&self, boundaries: u64) -> Option<Prescribed> {
        let all = self.supports_on(boundaries).into_iter().map(|term| term.value);
        all.clone().find(Prescribed::is_whole).or_else(|| {
            all.reduce(|a, b| Prescribed {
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
        self.prescribed(around).map_or(sum, |prescribed| {
            (Matrix::identity() - spot.matrix(prescribed.directions)) * sum
        })
    }

    /// The traction where these boundaries meet.
    pub fn traction(&self, boundaries: u64) -> Vector {
        let sum = self
            .tractions
            .iter()
            .filter(|term| term.bit & boundaries != 0)
            .map(|term| term.value)
            .sum();
        self.prescribed(boundaries)
            .map_or(sum, |prescribed| (Matrix::identity() - prescribed.directions) * sum)
    }

    /// On a patch, the traction of its node's stress in the directions that are prescribed.
    pub fn support_traction(&self, boundaries: u64, model: &Model) -> Vector {
        self.prescribed(boundaries).map_or(Vector::default(), |prescribed| {
            self.patches.own_traction(prescribed.directions, model)
        })
    }

    /// The displacement of a patch at a sync, in the scene's units.
    pub fn displacement(&self, boundaries: u64, model: &Model) -> Vector {
        let spot = self.patches.observed(model);
        self.prescribed(boundaries).map_or(spot.displacement, |prescribed| {
            let directions = spot.matrix(prescribed.directions);
            directions * spot.evaluate(prescribed.displacement)
                + (Matrix::identity() - directions) * spot.displacement
        })
    }

    /// Whether the balance of a cut cell needs the force on a patch of these boundaries.
    pub fn bears_on_free_links(&self, boundaries: u64) -> bool {
        !self.is_fixed(boundaries)
            && boundaries & (bits(&self.tractions) | bits(&self.supports)) != 0
    }

    fn follow_links(
        &mut self,
        links: &Links,
        model: &Model,
        mesh: &Discretization,
        engine: &mut Engine,
    ) {
        let spot = self.link_spot(links, model, links.node.read_matrix(model.gradient.matrix()));
        self.cut_state =
            [spot.displacement.entries(model.dim), spot.gradient.entries(model.dim)].concat();
        for (group, eased) in mesh.groups.iter().filter_map(|it| Some((it, self.eased?))) {
            let traction =
                spot.evaluate(self.traction(group.boundaries) * (1.0 / model.scale.stress()));
            let pass = Pass::new("start", Domain::LINKS).over(group.range.clone());
            self.settle.push(engine.declare(pass.store(eased, &traction.entries(model.dim))));
        }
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
            hoop: model.hoop,
        }
    }
}

/// Refuses two supports that hold one place in the same direction.
fn check_supports<'a>(
    supports: &[Term<Prescribed>],
    mesh: &Discretization,
    name: impl Fn(Entity) -> &'a str,
) -> Result {
    for group in &mesh.groups {
        let here: Vec<_> =
            supports.iter().filter(|term| term.bit & group.boundaries != 0).collect();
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
    mut report: ResMut<Report>,
    mut bodies: Query<(
        Entity,
        &Name,
        &mut Engine,
        &mut Mechanics,
        Option<&mut StaticRamp>,
        (&Model, &Discretization, &Context),
        &Links,
    )>,
    boundaries: Boundaries,
) -> Outcome {
    for (body, name, mut engine, mut mechanics, ramp, given, links) in &mut bodies {
        let ramp = ramp.map(|ramp| ramp.into_inner());
        let mut surface =
            lay_out(&mut engine, &mut mechanics, ramp, given, &boundaries, report.about(name))?;
        surface.follow_links(links, given.0, given.1, &mut engine);
        commands.entity(body).insert(surface);
    }
    Ok(())
}

type Boundaries<'w, 's> = Query<'w, 's, (&'static Name, &'static BoundaryBit, &'static LoadFactor)>;

fn lay_out(
    engine: &mut Engine,
    mechanics: &mut Mechanics,
    ramp: Option<&mut StaticRamp>,
    (model, mesh, context): (&Model, &Discretization, &Context),
    boundaries: &Boundaries,
    mut report: BodyReport<'_>,
) -> Result<Surface> {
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
        mechanics.initial_gradient.zip(ramp).map_or(Vector::default(), |(gradient, ramp)| {
            let nodes = engine.points("node position", Domain::NODES, |node, axis| {
                mesh.lattice.position(node as u32)[axis]
            });
            (mechanics.initial_displacement + gradient * (inputs::position() - nodes))
                * ramp.fading(engine)
        });
    let (mut supports, mut tractions, mut loads) = (Vec::new(), Vec::new(), Vec::new());
    for support in &mechanics.supports {
        let (bit, factor) = site(support.entity)?;
        let displacement = ramped(support.displacement, factor) + earlier;
        supports.push(Term {
            entity: support.entity,
            bit,
            value: Prescribed {
                displacement,
                velocity: rate(displacement),
                directions: support.directions,
            },
        });
    }
    for &(entity, traction) in &mechanics.tractions {
        let (bit, factor) = site(entity)?;
        let thickness = (model.dim == 2).then_some(gradient_symbol()[2][2]);
        let term = |traction: Vector| Term {
            entity,
            bit,
            value: Vector(ramped(traction, factor).0.map(|entry| context.bound(entry)))
                .replace(&[Mechanics::stiffness()], &[model.scale.stress().into()]),
        };
        let value = term(traction).value.replace(thickness.as_slice(), &[model.matter.thickening]);
        tractions.push(Term { entity, bit, value });
        let total = mechanics.forces.iter().find(|it| (it.0, it.2) == (entity, Some(traction)));
        let area = piola_tangent::Point(model.dim).area(bit) * mesh.face_area();
        if !mechanics.contacts.contains(&(entity, traction)) {
            loads.push(term(total.map_or(traction, |total| total.1 * (1.0 / area))));
        }
    }
    let drives = mechanics
        .sleeves
        .iter()
        .map(|drive| Ok((*drive, site(drive.entity)?)))
        .collect::<Result<Vec<_>>>()?;
    let sleeves = (!drives.is_empty()).then(|| Sleeves::new(&drives, model, mesh, engine));
    if let Some(sleeves) = &sleeves {
        supports.extend(sleeves.supports(model));
        mechanics
            .add_internal_variable(sleeves.state, vec![Expr::zero(); sleeves.state.rows().len()]);
    }
    supports.sort_by_key(|term| term.bit);
    tractions.sort_by_key(|term| term.bit);
    check_supports(&supports, mesh, name)?;
    let fixed =
        supports.iter().filter(|term| term.value.is_whole()).fold(0, |all, term| all | term.bit);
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
    eased
        .into_iter()
        .for_each(|field| mechanics.add_internal_variable(field, vec![Expr::zero(); model.dim]));
    let mut patches = Patches::new(model, mesh, engine);
    let follows = |term: &&Term<Vector>| {
        term.value.0.iter().any(|entry| entry.depends_on(&gradient_symbol().entries(3)))
    };
    let following = tractions.iter().filter(follows).fold(0, |all, term| all | term.bit);
    if following != 0 {
        patches.follow_corners(following, correction, model, mesh, engine);
    }
    let mean_load = (sprung > 0).then(|| {
        (engine.field("mean traction", patches.domain, model.dim * sprung), engine.uniform(1.0))
    });
    patches.spot.sleeves =
        sleeves.as_ref().map(|all| all.seen_from(patches.domain, patches.links.len(), engine));
    let to_sleeves =
        sleeves.as_ref().map(|all| all.seen_from(Domain::LINKS, mesh.link_elements(), engine));
    let walls = Links::wall_areas(mesh, engine);
    Ok(Surface {
        supports,
        tractions,
        loads,
        fixed,
        sleeves,
        patches,
        correction,
        eased,
        mean_load,
        settle: Vec::new(),
        link_loads: LinkLoads::new(
            model.dim,
            mechanics.link_loads.map(|it| it * (1.0 / model.scale.stress())),
            engine,
        ),
        cut_state: Vec::new(),
        walls,
        to_sleeves,
    })
}
