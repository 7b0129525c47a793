//! Projecting facets onto pixels.

use glam::{Mat3, Vec2, Vec3, Vec3Swizzles};

use super::canvas::{Canvas, Colour, Panel};
use super::skin::Facets;

/// Facets that meet at a sharper angle than this cosine are shaded as an edge.
const SMOOTH: f32 = 0.9;

/// A parallel projection that fits some points into a panel.
pub(super) struct View {
    /// To the right, down, and towards the eye.
    turn: Mat3,
    scale: f32,
    shift: Vec2,
    lit: bool,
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
        let seen =
            points.into_iter().map(|&point| (turn * point).xy()).filter(|point| point.is_finite());
        let (min, max) =
            seen.fold((Vec2::MAX, Vec2::MIN), |(min, max), point| (min.min(point), max.max(point)));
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

    /// Paints the facets with their corners at `positions`. `value` gives a number for a facet and one of its corners; it is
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
        for (k, quad) in facets.quads.iter().enumerate() {
            let flat = area(quad).normalize_or_zero();
            let corners = quad.map(|point| {
                let round = smooth[point].normalize_or_zero();
                let light = self.brightness(if round.dot(flat) > SMOOTH { round } else { flat });
                (self.project(positions[point]), Vec2::new(value(k, point), light))
            });
            if corners.iter().any(|corner| corner.1.x.is_infinite()) {
                continue;
            }
            for [a, b, c] in [[0, 1, 2], [0, 2, 3]] {
                triangle(canvas, [corners[a], corners[b], corners[c]], self.lit, &colour);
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
    has_depth: bool,
    colour: impl Fn(f32) -> Colour,
) {
    let (origin, ab, ac) = (a.0.xy(), (b.0 - a.0).xy(), (c.0 - a.0).xy());
    let inverse = 1.0 / ab.perp_dot(ac);
    if !inverse.is_finite() {
        return;
    }
    for (x, y) in canvas.within(a.0.min(b.0).min(c.0).xy(), a.0.max(b.0).max(c.0).xy()) {
        let offset = Vec2::new(x as f32, y as f32) + 0.5 - origin;
        let (s, t) = (offset.perp_dot(ac) * inverse, ab.perp_dot(offset) * inverse);
        if s.min(t).min(1.0 - s - t) >= -1e-4
            && (!has_depth
                || canvas.is_nearest(x, y, a.0.z + s * (b.0.z - a.0.z) + t * (c.0.z - a.0.z)))
        {
            let Vec2 { x: value, y: light } = a.1 + s * (b.1 - a.1) + t * (c.1 - a.1);
            canvas.set(x, y, colour(value).map(|channel| (f32::from(channel) * light) as u8));
        }
    }
}
