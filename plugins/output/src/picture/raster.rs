//! Projecting facets onto pixels.

use std::ops::Range;

use glam::{Mat3, Vec2, Vec3, Vec3Swizzles};

use super::canvas::{Canvas, Colour, Panel};
use super::skin::Facets;

/// Facets that meet at a sharper angle than this cosine are shaded as an edge.
const SMOOTH: f32 = 0.9;

/// Triangles overlap by this share of themselves, so that rounding leaves no gaps.
const OVERLAP: f32 = 1e-4;

/// A parallel projection that fits some points into a panel.
pub(super) struct View {
    /// To the right, down, and towards the eye.
    turn: Mat3,
    scale: f32,
    shift: Vec2,
    lit: bool,
}

/// For each pixel of a box, how near to the eye what has been drawn there is.
struct Depths {
    columns: Range<usize>,
    rows: Range<usize>,
    values: Vec<f32>,
}

impl Depths {
    fn around(points: &[Vec3], canvas: &Canvas) -> Depths {
        let (min, max) = bounds(points.iter().map(|point| point.xy()));
        let (columns, rows) = canvas.spans(min, max);
        Depths { values: vec![f32::MIN; columns.len() * rows.len()], columns, rows }
    }

    /// Those of some pixels of a row, if they lie in the box.
    fn of(&mut self, span: &Range<usize>, y: usize) -> Option<&mut [f32]> {
        let first = y.checked_sub(self.rows.start)? * self.columns.len()
            + span.start.checked_sub(self.columns.start)?;
        self.values.get_mut(first..first + span.len())
    }
}

/// The box around those of some points that are finite.
fn bounds(points: impl Iterator<Item = Vec2>) -> (Vec2, Vec2) {
    let finite = points.filter(|point| point.is_finite());
    finite.fold((Vec2::MAX, Vec2::MIN), |(min, max), point| (min.min(point), max.max(point)))
}

impl View {
    pub fn flat<'a>(points: impl IntoIterator<Item = &'a Vec3>, panel: Panel) -> View {
        View::fit(Mat3::from_diagonal(Vec3::new(1.0, -1.0, 1.0)), false, points, panel)
    }

    pub fn from<'a>(eye: Vec3, points: impl IntoIterator<Item = &'a Vec3>, panel: Panel) -> View {
        let (eye, right) = (eye.normalize(), Vec3::Z.cross(eye).normalize());
        View::fit(Mat3::from_cols(right, right.cross(eye), eye).transpose(), true, points, panel)
    }

    fn fit<'a>(
        turn: Mat3,
        lit: bool,
        points: impl IntoIterator<Item = &'a Vec3>,
        panel: Panel,
    ) -> View {
        let (min, max) = bounds(points.into_iter().map(|&point| (turn * point).xy()));
        let scale = (panel.size / (max - min).max(Vec2::splat(1e-6))).min_element();
        View { turn, scale, shift: panel.center - 0.5 * scale * (min + max), lit }
    }

    fn project(&self, point: Vec3) -> Vec3 {
        self.turn * point * self.scale + self.shift.extend(0.0)
    }

    /// The directions of X, Y and Z on the picture.
    pub fn axes(&self) -> [Vec2; 3] {
        Vec3::AXES.map(|axis| (self.turn * axis).xy())
    }

    fn brightness(&self, normal: Vec3) -> f32 {
        const LAMP: Vec3 = Vec3::new(-0.35, -0.5, 0.79);
        if self.lit { 0.5 + 0.55 * (self.turn * normal).dot(LAMP).abs() } else { 1.0 }
    }

    /// Paints the facets over all so far, with their corners at `positions`. `value` gives a number for a facet and one of its corners; it is
    /// interpolated, and `colour` turns it into paint. A facet with an infinite number is left out.
    pub fn fill(
        &self,
        canvas: &mut Canvas,
        facets: &Facets,
        positions: &[Vec3],
        value: impl Fn(usize, usize) -> f32,
        colour: impl Fn(f32) -> Colour,
    ) {
        let area = |quad: &[usize; 4]| {
            let [a, b, c, d] = quad.map(|point| positions[point]);
            (c - a).cross(d - b)
        };
        let mut smooth = vec![Vec3::ZERO; positions.len()];
        for quad in &facets.quads {
            quad.iter().for_each(|&point| smooth[point] += area(quad));
        }
        let seen: Vec<Vec3> = positions.iter().map(|&point| self.project(point)).collect();
        let mut depths = self.lit.then(|| Depths::around(&seen, canvas));
        for (k, quad) in facets.quads.iter().enumerate() {
            let flat = area(quad).normalize_or_zero();
            let corners = quad.map(|point| {
                let round = smooth[point].normalize_or_zero();
                let light = self.brightness(if round.dot(flat) > SMOOTH { round } else { flat });
                (seen[point], Vec2::new(value(k, point), light))
            });
            if corners.iter().any(|corner| corner.1.x.is_infinite()) {
                continue;
            }
            for [a, b, c] in [[0, 1, 2], [0, 2, 3]] {
                triangle(canvas, [corners[a], corners[b], corners[c]], depths.as_mut(), &colour);
            }
        }
    }

    /// Draws the edges of a plane body, `radius` pixels to either side.
    pub fn outline(
        &self,
        canvas: &mut Canvas,
        edges: &Facets,
        positions: &[Vec3],
        radius: f32,
        colour: impl Fn(usize) -> Colour,
    ) {
        for (k, quad) in edges.quads.iter().enumerate() {
            let [a, b] = [0, 1].map(|end| self.project(positions[quad[end]]).xy());
            for (x, y) in canvas.within(a.min(b) - radius - 1.0, a.max(b) + radius + 1.0) {
                let pixel = Vec2::new(x as f32, y as f32) + 0.5;
                let along =
                    ((pixel - a).dot(b - a) / a.distance_squared(b).max(1e-12)).clamp(0.0, 1.0);
                canvas.blend(x, y, colour(k), radius + 0.5 - pixel.distance(a.lerp(b, along)));
            }
        }
    }
}

/// Each corner has a place, and a value and a brightness.
fn triangle(
    canvas: &mut Canvas,
    [a, b, c]: [(Vec3, Vec2); 3],
    mut depths: Option<&mut Depths>,
    colour: impl Fn(f32) -> Colour,
) {
    let (origin, ab, ac) = (a.0.xy(), (b.0 - a.0).xy(), (c.0 - a.0).xy());
    let inverse = 1.0 / ab.perp_dot(ac);
    if !inverse.is_finite() {
        return;
    }
    // The shares of the three corners, and how they change along a row and down a column.
    let [s, t] = [-ac.perp() * inverse, ab.perp() * inverse];
    let [across, down] = [0, 1].map(|axis| Vec3::new(-s[axis] - t[axis], s[axis], t[axis]));
    let [a, b, c] = [a, b, c].map(|it| (it.0, it.1.extend(it.0.z)));
    let change = |shares: Vec3| shares.y * (b.1 - a.1) + shares.z * (c.1 - a.1);
    let (columns, rows) = canvas.spans(a.0.min(b.0).min(c.0).xy(), a.0.max(b.0).max(c.0).xy());
    let (rate, per_share, length) =
        (change(across), across.recip(), Vec3::splat(columns.len() as f32));
    for y in rows {
        let offset = Vec2::new(columns.start as f32, y as f32) + 0.5 - origin;
        let shares = Vec3::X + offset.x * across + offset.y * down;
        // Where each share passes zero.
        let ends = -(shares + OVERLAP) * per_share;
        let from = Vec3::select(per_share.cmpgt(Vec3::ZERO), ends, Vec3::ZERO).max_element();
        let to =
            Vec3::select(per_share.cmplt(Vec3::ZERO), ends + 1.0, length).min(length).min_element();
        let (from, to) = ((from + 1.0 - OVERLAP) as usize, to as usize);
        if from >= to {
            continue;
        }
        let (first, span) =
            (a.1 + change(shares) + from as f32 * rate, columns.start + from..columns.start + to);
        let values = std::iter::successors(Some(first), |&last| Some(last + rate));
        let kept = depths.as_mut().map(|it| it.of(&span, y).unwrap_or_default());
        let pixels = canvas.row(y)[span].iter_mut().zip(values);
        let Some(kept) = kept else {
            pixels.for_each(|(pixel, it)| *pixel = colour(it.x));
            continue;
        };
        for ((pixel, Vec3 { x: value, y: light, z: depth }), kept) in pixels.zip(kept) {
            if depth >= *kept {
                let ([red, green, blue], light) =
                    (colour(value), u32::from((256.0 * light) as u16));
                let lit = |channel: u8| ((u32::from(channel) * light) >> 8).min(255) as u8;
                (*pixel, *kept) = ([lit(red), lit(green), lit(blue)], depth);
            }
        }
    }
}
