//! A tree of boxes over triangles.

use glam::DVec3;

use crate::Bounds;

const LEAF: usize = 4;

/// A balanced tree: node `k` has the children `2k + 1` and `2k + 2`, and halves its items.
pub(super) struct Tree {
    boxes: Vec<Bounds>,
    items: Vec<u32>,
}

impl Tree {
    pub fn new(bounds: impl Iterator<Item = Bounds>) -> Tree {
        let mut entries: Vec<(Bounds, u32)> = bounds.zip(0..).collect();
        let mut boxes = vec![Bounds::EMPTY; 2 * entries.len().div_ceil(LEAF).next_power_of_two()];
        split(&mut boxes, 0, &mut entries);
        Tree { boxes, items: entries.into_iter().map(|entry| entry.1).collect() }
    }

    pub fn bounds(&self) -> Bounds {
        self.boxes[0]
    }

    /// Visits the items in boxes whose `cost` is within the limit, the cheaper box first. A visit
    /// returns the limit from then on.
    pub fn search(
        &self,
        mut limit: f64,
        cost: impl Fn(&Bounds) -> f64,
        mut visit: impl FnMut(u32) -> f64,
    ) {
        let (mut stack, mut depth) = ([(0, 0, self.items.len(), cost(&self.boxes[0])); 40], 1);
        while depth > 0 {
            depth -= 1;
            let (node, start, end, price) = stack[depth];
            if price > limit {
                continue;
            }
            if end - start <= LEAF {
                self.items[start..end].iter().for_each(|&item| limit = visit(item));
                continue;
            }
            let middle = start + (end - start) / 2;
            let [a, b] = [(2 * node + 1, start, middle), (2 * node + 2, middle, end)]
                .map(|(k, from, to)| (k, from, to, cost(&self.boxes[k])));
            (stack[depth], stack[depth + 1]) = if a.3 < b.3 { (b, a) } else { (a, b) };
            depth += 2;
        }
    }
}

fn split(boxes: &mut [Bounds], node: usize, entries: &mut [(Bounds, u32)]) {
    boxes[node] = entries.iter().fold(Bounds::EMPTY, |all, entry| all.union(entry.0));
    if entries.len() > LEAF {
        let axis =
            Bounds::around(entries.iter().map(|entry| entry.0.center())).size().max_position();
        let middle = entries.len() / 2;
        entries.select_nth_unstable_by(middle, |a, b| {
            a.0.center()[axis].total_cmp(&b.0.center()[axis])
        });
        let (low, high) = entries.split_at_mut(middle);
        split(boxes, 2 * node + 1, low);
        split(boxes, 2 * node + 2, high);
    }
}

/// The square of the distance from a point to a box.
pub(super) fn distance_squared(bounds: &Bounds, x: DVec3) -> f64 {
    (bounds.min - x).max(x - bounds.max).max(DVec3::ZERO).length_squared()
}

/// The point of a triangle that is nearest to `x`.
pub(super) fn nearest_point([a, b, c]: [DVec3; 3], x: DVec3) -> DVec3 {
    let (normal, sides) = ((b - a).cross(c - a), [(a, b), (b, c), (c, a)]);
    if sides.iter().all(|&(from, to)| (to - from).cross(x - from).dot(normal) > 0.0) {
        return x - normal * (normal.dot(x - a) / normal.length_squared());
    }
    let on_side = |(from, to): (DVec3, DVec3)| {
        from.lerp(
            to,
            ((x - from).dot(to - from) / from.distance_squared(to).max(f64::MIN_POSITIVE))
                .clamp(0.0, 1.0),
        )
    };
    sides
        .map(on_side)
        .into_iter()
        .min_by(|p, q| p.distance_squared(x).total_cmp(&q.distance_squared(x)))
        .unwrap_or(a)
}
