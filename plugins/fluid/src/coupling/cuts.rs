//! Where the surface of a solid cuts the link between two nodes of a fluid, from the plane that each node follows and its distance from that.

use super::band::Slot;

/// An edge lies between two normals whose cosine is below this.
const EDGE: f64 = 0.95;
/// A link that cuts a corner is half closed where its depth is so many times its nearer node's gap; and one that only leads past a corner.
/// With these, a plate in a uniform flow has the least lift wherever in a cell it lies.
const HALF_CLOSED: [f64; 2] = [1.5, 40.0];
/// The least distance, and the least approach to a plane, over the length of a link.
const TINY: f64 = 1e-12;

pub(super) fn has_edge([from, to]: [&Slot; 2]) -> bool {
    from.normal.dot(to.normal) <= EDGE
}

/// The share of the way from a node in the fluid to one in the solid at which the surface lies.
pub(super) fn fraction([from, to]: [&Slot; 2], [outside, inside]: [f64; 2]) -> f64 {
    if !has_edge([from, to]) {
        return (outside.max(0.0) / (outside.max(0.0) - inside).max(f64::MIN_POSITIVE)).min(1.0);
    }
    // The link must enter the half-spaces of both planes if the edge is convex, and else of either.
    let step = to.position - from.position;
    let [first, second] = [from, to].map(|it| (-step.dot(it.normal)).max(TINY * step.length()));
    let (first, second) = (outside / first, 1.0 + inside / second);
    let between = step - to.normal * inside + from.normal * outside;
    let fraction = match between.dot(to.normal - from.normal) > 0.0 {
        true => second.max(if first <= 1.0 { first } else { 0.0 }),
        false => first.min(if second >= 0.0 { second } else { 1.0 }),
    };
    fraction.clamp(0.0, 1.0)
}

/// Where a link between two nodes in the fluid passes a corner or a thin wall: the share of the way to that, and how much of the link is closed.
///
/// If one node lies behind the plane of the other, that grows to all as the solid reaches it. So the flow follows a corner that moves within
/// a cell, and its force does not jump when a node is covered. Between opposite planes the link is closed.
pub(super) fn at_corner(
    [from, to]: [&Slot; 2],
    distances: [f64; 2],
    cell: f64,
) -> Option<[f64; 2]> {
    if !has_edge([from, to]) {
        return None;
    }
    let step = to.position - from.position;
    let approaches = [-step.dot(from.normal), step.dot(to.normal)];
    let [entries, gaps] = [TINY * cell, cell].map(|least| {
        [0, 1].map(|end| distances[end].max(2.0 * TINY * cell) / approaches[end].max(least))
    });
    let bluntness = (1.0 + from.normal.dot(to.normal)).max(TINY);
    let half_closed = HALF_CLOSED[usize::from(entries[0] + entries[1] >= 1.0)] * bluntness;
    let closed = |end: usize| {
        let depth = (1.0 - entries[1 - end] - gaps[end]).max(0.0);
        depth / (depth + half_closed * gaps[end])
    };
    let share = closed(0).max(closed(1));
    (share > 0.0).then(|| [if entries[0] < 1.0 { entries[0] } else { 1.0 - entries[1] }, share])
}

#[cfg(test)]
mod tests {
    use glam::DVec3;

    use super::*;

    /// A node, and the normal of its plane. The solid is the quadrant below and left of a point on the Y axis.
    fn slot([x, y]: [f64; 2], normal: DVec3) -> Slot {
        Slot { node: 0, face: 0, weights: [0.0; 4], position: DVec3::new(x, y, 0.0), normal }
    }

    #[test]
    fn a_link_meets_the_face_that_it_crosses_and_not_the_nearer_one() {
        let (beside, inside) = (slot([0.5, -0.1], DVec3::X), slot([-0.5, -0.1], DVec3::Y));
        assert_eq!(fraction([&beside, &inside], [0.5, -0.1]), 0.5);
    }

    #[test]
    fn a_diagonal_closes_as_a_corner_rises_to_its_node() {
        let (above, beside) = (slot([-0.5, 0.5], DVec3::Y), slot([0.5, -0.5], DVec3::X));
        let cut = |top: f64| at_corner([&above, &beside], [0.5 - top, 0.5], 1.0);
        assert_eq!(cut(-0.1), None);
        let [low, high] = [0.125, 0.5].map(|top| cut(top).unwrap());
        assert!(low[0] == 0.375 && low[1] < 0.25 && high[0] < 1e-9 && high[1] > 1.0 - 1e-9);
    }
}
