//! Nested dissection: an order of elimination that keeps the factor of a body in 3D small.

use glam::DVec3;

/// A set of this many splines is not divided.
const FEW: usize = 24;
/// The shares of a set at which a plane is tried along each axis, since a thin place makes a better cut than the middle.
const SHARES: [f64; 5] = [0.5, 0.42, 0.58, 0.33, 0.67];

struct Divider<'a> {
    neighbours: &'a [Vec<u32>],
    points: &'a [DVec3],
    /// For each spline, the number of the last set that it was in.
    sets: Vec<u32>,
    count: u32,
    order: Vec<u32>,
}

/// The splines in that order, from those that each meets and from where they are.
pub(crate) fn nested_dissection(neighbours: &[Vec<u32>], points: &[DVec3]) -> Vec<u32> {
    let (sets, order) = (vec![0; points.len()], Vec::new());
    let mut divider = Divider { neighbours, points, sets, count: 0, order };
    // A spline that has no place meets a whole boundary, and comes last.
    let (placed, last): (Vec<u32>, Vec<u32>) =
        (0..points.len() as u32).partition(|&spline| points[spline as usize].is_finite());
    divider.divide(placed);
    [divider.order, last].concat()
}

impl Divider<'_> {
    fn divide(&mut self, set: Vec<u32>) {
        if set.len() <= FEW {
            return self.order.extend(set);
        }
        self.count += 1;
        set.iter().for_each(|&spline| self.sets[spline as usize] = self.count);
        // For each spline, the box around those that it meets.
        let reach = |&spline: &u32| {
            let near = self.neighbours[spline as usize]
                .iter()
                .filter(|&&it| self.sets[it as usize] == self.count);
            let own = self.points[spline as usize];
            near.map(|&it| self.points[it as usize])
                .fold([own; 2], |[low, high], x| [low.min(x), high.max(x)])
        };
        let reaches: Vec<[DVec3; 2]> = set.iter().map(reach).collect();
        // The two sides of a plane, and 2 for the splines of one side that meet the other.
        let side = |k: usize, (axis, level, from): (usize, f64, usize)| {
            let own = usize::from(self.points[set[k] as usize][axis] >= level);
            if own == from && usize::from(reaches[k][1 - own][axis] >= level) != own {
                2
            } else {
                own
            }
        };
        let mut best = (f64::MAX, None);
        for axis in 0..3 {
            let mut levels: Vec<f64> =
                set.iter().map(|&it| self.points[it as usize][axis]).collect();
            levels.sort_by(f64::total_cmp);
            for (share, from) in SHARES.into_iter().flat_map(|share| [(share, 0), (share, 1)]) {
                let (plane, mut sizes) =
                    ((axis, levels[(share * set.len() as f64) as usize], from), [0.0; 3]);
                (0..set.len()).for_each(|k| sizes[side(k, plane)] += 1.0);
                let cost = (sizes[2] + 1.0) * (1.0 / sizes[0] + 1.0 / sizes[1]);
                if cost < best.0 {
                    best = (cost, Some(plane));
                }
            }
        }
        let Some(plane) = best.1 else { return self.order.extend(set) };
        let mut parts: [Vec<u32>; 3] = Default::default();
        (0..set.len()).for_each(|k| parts[side(k, plane)].push(set[k]));
        let [low, high, separator] = parts;
        self.divide(low);
        self.divide(high);
        self.order.extend(separator);
    }
}
