//! The springs between links that meet, with Coulomb friction.
//!
//! Each pair acts with the product of its areas and a bell of its distance along the surfaces. Its force is one vector, taken with both signs.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use glam::DVec3;
use piola_tangent::{Interface, Pairing, Party, Touch};

use crate::pairing::TIE;
use crate::proximity::{Moved, OPPOSED, REACH, Site};
use crate::surface::deformed_area;

/// The springs along the surface, over those across it.
const ALONG: f64 = 0.5;
/// The share that the normal of a link at an edge has in that of a pair.
const AT_EDGE: f64 = 0.02;

/// For each pair that rubs, the stretch of its spring along the surface, and where its first link was from the second.
pub(crate) type Stretches = BTreeMap<[Site; 2], [DVec3; 2]>;

/// How the bodies of a pair act on each other.
pub(crate) struct Law {
    pub pairing: Pairing,
    /// The stiffness for each area.
    pub spring: f64,
}

/// What acts on one link from one body.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Load {
    /// The force for each undeformed area, and its normal part.
    pub traction: DVec3,
    pressure: f64,
    depth: f64,
    /// The mean stretch of its springs and their mean slip in this step, both times the pressure.
    stretch: DVec3,
    slip: f64,
}

/// By the link, and the body that acts on it.
pub(crate) type Loads = BTreeMap<(Site, u32), Load>;

/// How two links lie to each other.
struct Meeting {
    /// From the second to the first, and out of the second.
    offset: DVec3,
    normal: DVec3,
    gap: f64,
    /// The bell, over its integral.
    weight: f64,
}

fn meeting([(a, i), (b, j)]: [Site; 2], bodies: &[Moved<'_>], at_rest: bool) -> Option<Meeting> {
    let side = |body: u32, link: u32| {
        let (moved, link) = (&bodies[body as usize], link as usize);
        let share = if moved.surface.is_sharp(link) { AT_EDGE } else { 1.0 };
        match at_rest {
            true => (moved.surface.point(link), moved.surface.normal(link), share, moved.cell()),
            false => (moved.position(link), moved.normal(link), share, moved.cell()),
        }
    };
    let (first, second) = (side(a, i), side(b, j));
    let (offset, reach) = (first.0 - second.0, REACH * first.3.max(second.3));
    let normal = (second.1 * second.2 - first.1 * first.2).try_normalize()?;
    let gap = offset.dot(normal);
    let near = 1.0 - (offset.length_squared() - gap * gap) / (reach * reach);
    let integral =
        [16.0 / 15.0 * reach, PI / 3.0 * reach * reach][bodies[0].surface.mesh.dim() - 2];
    (first.1.dot(second.1) < OPPOSED[0] && near > 0.0 && gap > -reach).then_some(Meeting {
        offset,
        normal,
        gap,
        weight: near * near / integral,
    })
}

/// Whether a pair lies together at the start.
pub(crate) fn can_be_tied(pair: [Site; 2], bodies: &[Moved<'_>]) -> bool {
    let cell = pair.iter().map(|it| bodies[it.0 as usize].cell()).fold(0.0, f64::max);
    meeting(pair, bodies, true).is_some_and(|it| it.gap.abs() < TIE * cell)
}

/// How far the second link of a tied pair has moved from the first, as both see the point half-way between them.
fn opening([(a, i), (b, j)]: [Site; 2], bodies: &[Moved<'_>], offset: DVec3) -> DVec3 {
    let seen = |body: u32, link: u32, way: DVec3| {
        let moved = &bodies[body as usize];
        moved.displacements.at(link as usize) + moved.gradients[link as usize] * way - way
    };
    seen(b, j, 0.5 * offset) - seen(a, i, -0.5 * offset)
}

/// The least gap of some pairs, and the pair that has it.
pub(crate) fn least_gap(pairs: &[[Site; 2]], bodies: &[Moved<'_>]) -> Option<(f64, [Site; 2])> {
    let gap = |&pair: &[Site; 2]| {
        let [first, second] = pair.map(|(body, link)| (&bodies[body as usize], link as usize));
        let reach = REACH * first.0.cell().max(second.0.cell());
        let distance = first.0.position(first.1).distance(second.0.position(second.1));
        meeting(pair, bodies, false).map_or((distance - reach).max(0.5 * reach), |it| it.gap)
    };
    pairs.iter().map(|pair| (gap(pair), *pair)).min_by(|a, b| a.0.total_cmp(&b.0))
}

/// The loads of some pairs and of some `ties`. It takes the stretches and the loads of the last step, and gives those of this one.
pub(crate) fn respond(
    [pairs, ties]: [&[[Site; 2]]; 2],
    bodies: &[Moved<'_>],
    law: impl Fn(u32, u32) -> Law,
    (stretches, last): (&Stretches, &Loads),
) -> (Stretches, Loads) {
    let (mut next, mut loads) = (Stretches::new(), Loads::new());
    let free = pairs.iter().filter(|it| ties.binary_search(it).is_err());
    for (&pair, is_tied) in free.map(|it| (it, false)).chain(ties.iter().map(|it| (it, true))) {
        let Some(Meeting { offset, normal, gap, weight }) = meeting(pair, bodies, is_tied) else {
            continue;
        };
        let Law { pairing, spring } = law(pair[0].0, pair[1].0);
        let (mut push, mut depth, mut held, mut slip) = (normal * -gap, -gap, DVec3::ZERO, 0.0);
        if is_tied {
            push = opening(pair, bodies, offset);
            depth = push.dot(bodies[pair[1].0 as usize].normal(pair[1].1 as usize));
        } else if gap >= 0.0 {
            continue;
        } else {
            // A pair that has just met takes the stretch of those around it, so that sliding keeps its full force.
            let around =
                last.get(&(pair[0], pair[1].0)).map_or(DVec3::ZERO, |it| it.stretch / it.pressure);
            let [stretch, before] = stretches.get(&pair).copied().unwrap_or([around, offset]);
            let stretch = (stretch + offset - before).reject_from_normalized(normal);
            held = stretch.clamp_length_max(pairing.friction * depth / ALONG);
            (push, slip) = (push - held * ALONG, stretch.distance(held));
            next.insert(pair, [held, offset]);
        }
        let [first, second] =
            pair.map(|(body, link)| (bodies[body as usize].surface, link as usize));
        let rings = [first, second].map(|(surface, link)| surface.mesh.weight(surface.point(link)));
        for (k, (own, other, sign)) in [(0, second, 1.0), (1, first, -1.0)]
            .into_iter()
            .map(|it| (it.0, (pair[it.0], it.1, it.2)))
        {
            let area = other.0.area(other.1) * other.0.mesh.face_area();
            let share = spring * weight * area * 0.5 * (rings[0] + rings[1])
                / rings[k].max(f64::MIN_POSITIVE);
            let load = loads.entry((own, pair[1 - k].0)).or_default();
            load.traction += push * (share * sign);
            load.pressure += depth * share;
            load.depth = load.depth.max(depth);
            load.stretch += held * (depth * share * sign);
            load.slip += slip * depth * share;
        }
    }
    loads.retain(|_, it| it.pressure != 0.0 || it.traction != DVec3::ZERO);
    (next, loads)
}

impl Load {
    /// How far it has slid in this step.
    pub fn slip(&self) -> f64 {
        if self.pressure > 0.0 { self.slip / self.pressure } else { 0.0 }
    }

    pub fn depth(&self) -> f64 {
        self.depth
    }
}

/// What each body, by its number in the scene, does to one of them. `slips` has how far each link has slid.
pub(crate) fn interfaces(
    (body, moved): (u32, &Moved<'_>),
    numbers: &[u64],
    loads: &Loads,
    slips: &BTreeMap<(Site, u32), f64>,
) -> BTreeMap<Party, Interface> {
    let (mut all, surface) = (BTreeMap::<Party, Interface>::new(), moved.surface);
    for (key @ &((_, link), other), load) in loads.iter().filter(|it| it.0.0.0 == body) {
        let (link, interface) =
            (link as usize, all.entry(Party::Body(numbers[other as usize])).or_default());
        let (point, normal) = (surface.point(link), surface.normal(link));
        let hoop =
            if surface.mesh.is_axisymmetric() { moved.position(link).x / point.x } else { 1.0 };
        let stretch = deformed_area(moved.gradients[link], normal).length() * hoop;
        let area = surface.area(link) * surface.mesh.face_area() * surface.mesh.weight(point);
        let mut touch = Touch::default();
        (touch.point, touch.normal, touch.traction) = (point, normal, load.traction);
        (touch.pressure, touch.slip) =
            (load.pressure / stretch, slips.get(key).copied().unwrap_or(0.0));
        touch.is_closed = true;
        interface.touches.push(touch);
        interface.force += load.traction * area;
        interface.moment += moved.position(link).cross(load.traction * area);
        interface.normal_force += load.pressure * area;
        interface.area += area * stretch;
        interface.depth = interface.depth.max(load.depth);
    }
    all
}
