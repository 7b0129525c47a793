//! The balance of each node's cell, in finite volumes.
//!
//! A link with a prescribed value takes its flux from the cut point. Any other takes it from the
//! balance of its cut cell, so the fluxes add up exactly. Amounts are per cell, times the spacing squared.

use std::collections::BTreeMap;

use piola_expr::{Expr, Matrix, Vector, gradient, substitute};
use piola_geometry::Direction;

use piola_runtime::{
    Discretization, Domain, Engine, Field, Gather, Index, Links, Pass, PassId, Patches, inputs,
};

use crate::law::{Diffusion, ON_SURFACE};

/// A node keeps this much of a cell, however much its cut cells take away.
const LEAST_VOLUME: f64 = 0.1;
/// A wall counts as at least this far from its node.
const NEAREST_WALL: f64 = 1e-3;
/// A patch with a flux counts as at least this far from its node.
const LEAST_DEPTH: f64 = 0.5;
/// One that is folded over conducts backwards, so it counts as this far for each unit of its area.
const FOLDED_DEPTH: f64 = 12.0;

/// The conditions on the surface, by the bits of their boundaries.
pub(crate) struct Conditions {
    pub fixed: Vec<(u64, Expr)>,
    pub fluxes: Vec<(u64, Expr)>,
}

impl Conditions {
    fn fixed_bits(&self) -> u64 {
        self.fixed.iter().fold(0, |all, term| all | term.0)
    }

    fn flux(&self, boundaries: u64) -> Expr {
        self.fluxes.iter().filter(|term| term.0 & boundaries != 0).map(|term| term.1).sum()
    }
}

pub(crate) struct Operator {
    /// The departure from the typical value that is being tried.
    pub trial: Field,
    /// What a node gains at that value, and how fast that falls with it.
    pub balance: Field,
    /// Fills in the balance.
    pub passes: Vec<PassId>,
    /// Passes whose sums make up the flow through any of some boundaries, in cells.
    pub flows: Vec<(u64, PassId)>,
}

/// A node's gradient and flux, its conductivity along each axis, and the rest of its flux along each
/// over that conductivity.
struct Slopes {
    gradient: Vector,
    flux: Vector,
    along: Vector,
    across: Vector,
}

impl Slopes {
    fn new(conductivity: Matrix, value: Expr, dim: usize, engine: &mut Engine) -> (Slopes, PassId) {
        let gradient =
            Vector::from_fn(dim, |axis| engine.differences(&[value], axis, &[Expr::zero()])[0]);
        let along = Vector::from_fn(dim, |a| conductivity[a][a]);
        let across = Vector::from_fn(dim, |a| {
            (0..dim).filter(|&b| b != a).map(|b| conductivity[a][b] * gradient[b]).sum::<Expr>()
                / along[a]
        });
        let stored = engine.field("diffusion gradient", Domain::NODES, dim);
        let mut pass =
            Pass::new("diffuse", Domain::NODES).store_near_surface(stored, &gradient.entries(dim));
        let mut kept = [along, across];
        for vector in kept
            .iter_mut()
            .filter(|vector| vector.0.iter().any(|entry| entry.as_constant().is_none()))
        {
            let field = engine.field("diffusion flux", Domain::NODES, dim);
            (pass, *vector) = (pass.store(field, &vector.entries(dim)), field.vector());
        }
        let ([along, across], gradient) = (kept, stored.vector());
        let flux = Vector::from_fn(dim, |a| along[a] * (gradient[a] + across[a]));
        (Slopes { gradient, flux, along, across }, engine.declare(pass))
    }
}

fn harmonic(a: Expr, b: Expr) -> Expr {
    if a == b { a } else { 2.0 * a * (b / (a + b)) }
}

/// The area of a face of a node's cell over that of the plane. The face lies half of this many cells further from the axis.
fn widening(node: Vector, outward: Expr, mesh: &Discretization) -> Expr {
    1.0 + outward * (0.5 * mesh.spacing() * f64::from(mesh.is_axisymmetric())) / node[0]
}

impl Operator {
    /// `gain` gives, for the trial value, what arises in a unit of volume and how fast that falls.
    pub fn new(
        law: &Diffusion,
        conditions: &Conditions,
        gain: impl FnOnce(Expr) -> [Expr; 2],
        (mesh, links): (&Discretization, &Links),
        engine: &mut Engine,
    ) -> Operator {
        let (dim, spacing) = (mesh.dim(), mesh.spacing());
        let (trial, balance) = (
            engine.field("diffusion trial", Domain::NODES, 1),
            engine.field("diffusion balance", Domain::NODES, 2),
        );
        let (value, ends) = (trial.row(0), law.ends.map(|field| field.row(0)));
        let tried = |expr: Expr| expr.replace(&ends, &[value; 2]);
        let (slopes, first) = Slopes::new(
            Matrix::from_fn(dim, |i, j| tried(law.conductivity[i][j])),
            value,
            dim,
            engine,
        );

        let mut volumes = BTreeMap::<u32, f64>::new();
        let fixed = conditions.fixed_bits();
        for element in mesh
            .groups
            .iter()
            .filter(|group| group.boundaries & fixed == 0)
            .flat_map(|group| group.range.clone())
        {
            *volumes.entry(mesh.link(element).node).or_insert(1.0) += mesh.cell(element).volume;
        }
        let volume = |node: usize, _| {
            volumes.get(&(node as u32)).map_or(1.0, |volume| volume.max(LEAST_VOLUME))
        };
        let volume =
            engine.field_from("cell volume", Domain::NODES, 1, volume).row(0) * (spacing * spacing);
        let [mut net, mut stiffness] = gain(value).map(|term| tried(term) * volume);
        for way in Direction::all(dim) {
            let own = [value, slopes.along[way.axis()], slopes.across[way.axis()]];
            let next = engine.beside(&own, way, 1);
            let bond = harmonic(own[1], next[1])
                * widening(inputs::position(), way.vector().x.into(), mesh);
            net += inputs::inside(way, 1).select(
                bond * ((next[0] - value) + 0.5 * f64::from(way.sign()) * (own[2] + next[2])),
                0.0,
            );
            stiffness += inputs::inside(way, 1).select(bond, own[1]);
        }
        let cells =
            engine.declare(Pass::new("diffuse", Domain::NODES).store(balance, &[net, stiffness]));
        let mut operator =
            Operator { trial, balance, passes: vec![first, cells], flows: Vec::new() };
        operator.add_surface(law, conditions, &slopes, (mesh, links), engine);
        operator
    }

    fn add_surface(
        &mut self,
        law: &Diffusion,
        conditions: &Conditions,
        slopes: &Slopes,
        (mesh, links): (&Discretization, &Links),
        engine: &mut Engine,
    ) {
        let (value, fixed, spacing) = (self.trial.row(0), conditions.fixed_bits(), mesh.spacing());
        let ends = law.ends.map(|field| field.row(0));
        let unknown = ON_SURFACE[3];
        let on_surface = |term: Expr, node: Index, [point, normal]: [Vector; 2]| {
            let (known, values) = (
                [inputs::position().0, Diffusion::normal().0].concat(),
                [point.0, normal.0].concat(),
            );
            substitute(&[term.replace(&ends, &[unknown; 2])], |symbol| {
                let symbol = Expr::symbol(symbol);
                (symbol != unknown).then(|| {
                    known
                        .iter()
                        .position(|&other| other == symbol)
                        .map_or_else(|| node.read(symbol), |k| values[k])
                })
            })[0]
        };

        let patches = Patches::new(mesh, engine);
        let on_patch = engine.field("diffusion patch flux", patches.domain, 2);
        // Across the surface the value follows from the flux itself, as through a resistance in series.
        // However strong the exchange, a patch then conducts no better than the way to it.
        let (node, normal) = (patches.node, patches.normal);
        let resistance =
            patches.offset.dot(normal).max(LEAST_DEPTH).max(-FOLDED_DEPTH * patches.area)
                / (0..3).map(|a| node.read(slopes.along[a]) * normal[a] * normal[a]).sum::<Expr>();
        let there = node.read(value) + node.read_vector(slopes.gradient).dot(patches.offset)
            - resistance * node.read_vector(slopes.flux).dot(normal);
        let ring = mesh.weight_at(patches.point);
        for (boundaries, range) in &patches.groups {
            let pass = || Pass::new("diffuse", patches.domain).over(range.clone());
            let flux = |bits: u64| {
                on_surface(conditions.flux(bits), node, [patches.point, normal]) * spacing
            };
            let exchange =
                |bits: u64| (-gradient(flux(bits), &[unknown])[0]).replace(&[unknown], &[there]);
            let rough = |bits: u64| flux(bits).replace(&[unknown], &[there]);
            let series = 1.0 / (1.0 + exchange(*boundaries).abs() * resistance);
            let given = |bits: u64| {
                (rough(bits) - exchange(bits).abs() * resistance * rough(*boundaries) * series)
                    * patches.area
            };
            if boundaries & fixed != 0 {
                let own = patches.node.read_vector(slopes.flux).dot(patches.normal) * patches.area;
                self.flows.push((boundaries & fixed, engine.declare(pass().sum(&[own * ring]))));
            } else if !flux(*boundaries).is_zero() {
                let rows = [rough(*boundaries), 2.0 * exchange(*boundaries).abs()]
                    .map(|term| term * series);
                let rows = [rows[0] * patches.area, rows[1] * patches.area.abs()];
                self.passes.push(engine.declare(pass().store(on_patch, &rows)));
                for bit in (0..u64::BITS)
                    .map(|k| 1 << k)
                    .filter(|bit| bit & boundaries != 0 && !flux(*bit).is_zero())
                {
                    let flow = if flux(bit) == flux(*boundaries) { rows[0] } else { given(bit) };
                    self.flows.push((bit, engine.declare(pass().sum(&[ring * flow]))));
                }
            }
        }
        let (loads, gather) =
            patches.sum_on_links(on_patch, |boundaries| boundaries & fixed == 0, mesh, engine);
        self.passes.push(gather);

        let walls = Links::beyond_walls(mesh, engine)
            .into_iter()
            .zip(Links::wall_areas(mesh, engine))
            .map(|(partner, area)| 0.5 * partner.read_vector(slopes.flux).dot(area));
        let cut = walls.sum::<Expr>()
            + links.node.read_vector(slopes.flux).dot(Links::own_area(fixed, mesh, engine))
            + loads.row(0);
        // In a body of revolution the flux spreads out within the cut cell, too.
        let position = links.node.read_vector(inputs::position());
        let spreading = widening(position, 2.0 * links.node.read(slopes.flux[0]), mesh) - 1.0;
        let (cut, face) =
            (cut + spreading * links.volume, widening(position, links.direction[0], mesh));
        let at = |node: Index| {
            let [along, across] =
                [slopes.along, slopes.across].map(|vector| node.read_vector(vector));
            [
                node.read(value),
                (0..3).map(|a| along[a] * links.direction[a].abs()).sum(),
                across.dot(links.direction),
            ]
        };
        let ([inner, along, across], faces) =
            (at(links.node), engine.field("diffusion face flux", Domain::LINKS, 2));
        let pass = |range: &std::ops::Range<usize>| {
            Pass::new("diffuse", Domain::LINKS).over(range.clone())
        };
        for group in &mesh.groups {
            let mut rows = [cut, loads.row(1)];
            if let Some(&(_, wanted)) =
                conditions.fixed.iter().find(|term| term.0 & group.boundaries != 0)
            {
                let (wanted, bond) = (
                    on_surface(wanted - law.typical, links.node, [links.point, links.normal]),
                    along / links.fraction.max(NEAREST_WALL),
                );
                rows =
                    [bond * (wanted.replace(&[unknown], &[inner]) - inner) + along * across, bond];
                let arises = links.node.read(law.source) * (links.volume * spacing * spacing);
                self.flows.push((
                    group.boundaries & fixed,
                    engine.declare(
                        pass(&group.range)
                            .sum(&[(rows[0] - cut - arises) * face * mesh.weight_at(position)]),
                    ),
                ));
            }
            self.passes
                .push(engine.declare(pass(&group.range).store(faces, &rows.map(|it| it * face))));
        }
        if !mesh.periodic_links().is_empty() {
            let next = at(Links::across_periodic_links(mesh, engine));
            let flux = harmonic(along, next[1]) * ((next[0] - inner) + 0.5 * (across + next[2]));
            self.passes.push(engine.declare(pass(&mesh.periodic_links()).store(faces, &[flux])));
        }

        let mut members = BTreeMap::<u32, Vec<(u32, [f64; 1])>>::new();
        for element in mesh.links().chain(mesh.periodic_links()) {
            members.entry(mesh.link(element).node).or_default().push((element as u32, [1.0]));
        }
        let outer = engine.list(members.len());
        let (node, sums) = (
            engine.index(outer, Domain::NODES, members.keys().copied().collect()),
            engine.field("diffusion inflow", outer, 2),
        );
        let mut gather = Gather::new("diffuse", faces, sums);
        members.into_values().for_each(|terms| gather.push(terms));
        let rows = [0, 1].map(|row| node.read(self.balance.row(row)) + sums.row(row));
        self.passes.push(engine.declare_gather(gather));
        self.passes.push(engine.declare(Pass::new("diffuse", outer).scatter(
            node,
            self.balance,
            &rows,
        )));
    }
}
