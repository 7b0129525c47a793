//! The populations that enter a fluid through its cut links, on lists of the nodes that have them.

use std::collections::BTreeMap;

use glam::IVec3;
use piola_core::Index;
use piola_core::prelude::*;

use crate::collision::{VelocitySet, opposite};
use crate::links::{CutLink, Rule};
use crate::problem::{Prescribed, Problem};

/// The lattice's units in the scene's, which follow the time step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Units {
    pub length: f64,
    pub speed: Expr,
    pub pressure: Expr,
}

impl Units {
    pub fn new(length: f64, density: f64) -> Units {
        let speed = length / inputs::time_step();
        Units { length, speed, pressure: density * speed * speed }
    }
}

/// Bouzidi's interpolation at a wall that rests, with an [`interpolation_weight`](crate::links::interpolation_weight).
pub(crate) fn reflected(outgoing: Expr, behind: Expr, backward: Expr, weight: Expr) -> Expr {
    outgoing + weight.max(0.0) * (behind - outgoing) + weight.min(0.0) * (outgoing - backward)
}

/// The links of one direction on a list.
#[derive(Clone, Debug)]
pub(crate) struct Way {
    pub row: usize,
    /// 1 for the nodes that have such a link.
    pub is_cut: Expr,
    pub point: Vector,
    weight: Expr,
    /// For each axis, 0 where the link meets an edge with a wall across that, and else 1.
    is_open: Vector,
    other: Index,
}

/// The nodes of some links with one rule.
#[derive(Clone, Debug)]
pub(crate) struct LinkList {
    pub domain: Domain,
    pub node: Index,
    pub ways: Vec<Way>,
    pub rule: Rule,
    normal: Vector,
}

/// Sorts links by a key, and keeps the order of their nodes.
pub(crate) fn grouped<K: Ord>(
    links: &[CutLink],
    key: impl Fn(&CutLink) -> Option<K>,
) -> BTreeMap<K, Vec<CutLink>> {
    let mut groups = BTreeMap::<K, Vec<CutLink>>::new();
    for (key, link) in links.iter().filter_map(|link| Some((key(link)?, *link))) {
        groups.entry(key).or_default().push(link);
    }
    groups
}

impl LinkList {
    pub fn new(
        links: &[CutLink],
        set: &VelocitySet,
        spacing: f64,
        engine: &mut Engine,
    ) -> LinkList {
        let (nodes, rule): (Vec<&[CutLink]>, _) =
            (links.chunk_by(|a, b| a.node == b.node).collect(), links[0].rule);
        let domain = engine.list(nodes.len());
        let node = engine.index(domain, Domain::NODES, nodes.iter().map(|it| it[0].node).collect());
        let normal = match rule {
            Rule::Pressure(_) => engine
                .field_from("normal", domain, set.dim, |k, axis| nodes[k][0].normal[axis])
                .vector(),
            _ => Vector::default(),
        };
        let mut ways = Vec::new();
        for row in (0..set.directions.len()).filter(|&row| links.iter().any(|it| it.row == row)) {
            let link = |k: usize| nodes[k].iter().find(|it| it.row == row);
            let mut number = |name: &str, of: &dyn Fn(&CutLink) -> f64| {
                let mut all = links.iter().filter(|it| it.row == row).map(of);
                match all.next().filter(|first| all.all(|it| (it - first).abs() < 1e-9)) {
                    Some(same) => Expr::from(same),
                    None => {
                        engine.field_from(name, domain, 1, |k, _| link(k).map_or(0.0, of)).row(0)
                    }
                }
            };
            let (fraction, weight) =
                (number("cut fraction", &|it| it.fraction), number("link weight", &|it| it.weight));
            let is_open = Vector::from_fn(set.dim, |axis| {
                number("is open", &|it| (it.wall_axis != Some(axis)).into())
            });
            let others = (0..nodes.len()).map(|k| link(k).map_or(nodes[k][0].node, |it| it.other));
            ways.push(Way {
                row,
                is_cut: engine
                    .field_from("is cut", domain, 1, |k, _| link(k).is_some().into())
                    .row(0),
                point: node.read_vector(inputs::position())
                    + set.vector(row) * (fraction * spacing),
                weight,
                is_open,
                other: engine.index(domain, Domain::NODES, others.collect()),
            });
        }
        LinkList { domain, node, ways, rule, normal }
    }
}

/// The rules of a fluid's links.
pub(crate) struct Closure<'a> {
    pub set: &'a VelocitySet,
    pub problem: &'a Problem,
    pub units: Units,
}

impl Closure<'_> {
    /// What a link's condition prescribes at its cut point, in the scene's units: a velocity, or a pressure as the first component.
    pub fn prescribed(&self, rule: Rule, way: &Way) -> Vector {
        let (Rule::Velocity(number) | Rule::Pressure(number)) = rule else {
            return Vector::default();
        };
        let value = match self.problem.conditions[number].value {
            Prescribed::Velocity(velocity) => {
                Vector::from_fn(3, |axis| velocity[axis] * way.is_open[axis])
            }
            Prescribed::Pressure(pressure) => Vector::axis(0) * pressure,
            Prescribed::Symmetry => Vector::default(),
        };
        (value * self.problem.start_up_factor()).replace(&inputs::position().0, &way.point.0)
    }

    /// The population that comes back through a link, and the velocity of the fluid there. `populations` have just collided.
    pub fn incoming(&self, list: &LinkList, way: &Way, populations: &[Expr]) -> (Expr, Vector) {
        let (set, row, back) = (self.set, way.row, opposite(way.row));
        let (own, other) = (list.node.read_all(populations), way.other.read_all(populations));
        let given = self.prescribed(list.rule, way);
        match list.rule {
            Rule::Wall | Rule::Velocity(_) => {
                let half_step_on = [inputs::time() + 0.5 * inputs::time_step()];
                let velocity =
                    given.replace(&[inputs::time()], &half_step_on) * (1.0 / self.units.speed);
                let push = 6.0
                    * set.weights[row]
                    * set.vector(row).dot(velocity)
                    * (1.0 + way.weight.min(0.0));
                (reflected(own[row], other[row], own[back], way.weight) - push, velocity)
            }
            // The cell outside repeats a node inside, but for its pressure. What flows in does so along the normal.
            Rule::Pressure(_) => {
                let inside = set.moments(&other);
                let rise =
                    (given[0] * (3.0 / self.units.pressure) - inside.sum) * (1.0 + way.weight);
                let outflow = inside.momentum.dot(list.normal);
                let sideways = (inside.momentum - list.normal * outflow) * outflow.less(0.0);
                let change = rise - 3.0 * set.vector(back).dot(sideways);
                (other[back] + set.weights[row] * change, inside.momentum)
            }
            Rule::Symmetry(axis) => {
                let mirrored = set.row_of(set.steps[back] * (IVec3::ONE - 2 * IVec3::AXES[axis]));
                (way.weight.select(other[mirrored], own[row]), Vector::default())
            }
            Rule::Periodic => (other[back], Vector::default()),
        }
    }

    /// For each of two fields, the passes that put what comes back through some lists' links in place of what has left, where the
    /// next collision takes it from. All lists read before any stores.
    pub fn passes(
        &self,
        lists: &[LinkList],
        fields: [Field; 2],
        engine: &mut Engine,
    ) -> [Vec<PassId>; 2] {
        let found: Vec<Field> = lists
            .iter()
            .map(|it| engine.scratch_field("incoming populations", it.domain, it.ways.len()))
            .collect();
        fields.map(|field| {
            let (mut reads, mut stores) = (Vec::new(), Vec::new());
            for (list, &found) in lists.iter().zip(&found) {
                let incoming: Vec<Expr> =
                    list.ways.iter().map(|way| self.incoming(list, way, &field.rows()).0).collect();
                let mut rows =
                    list.node.read_all(&field.rows()[..=list.ways[list.ways.len() - 1].row]);
                for (way, value) in list.ways.iter().zip(found.rows()) {
                    rows[way.row] = way.is_cut.select(value, rows[way.row]);
                }
                let pass = || Pass::new("close links", list.domain);
                reads.push(engine.declare(pass().store(found, &incoming)));
                stores.push(engine.declare(pass().scatter(list.node, field, &rows)));
            }
            [reads, stores].concat()
        })
    }
}
