//! Generates the geometry files that the bundled scenes read: `cargo run --example scene_data`.

use std::error::Error;
use std::f32::consts::TAU;
use std::fs::File;

use glam::{Vec2, Vec3};

/// A lug 10 mm thick: a foot 50 mm wide on Y = 0 that tapers to a round head with an eye.
fn bracket() -> Vec<[Vec3; 3]> {
    let eye = Vec2::new(0.0, 40.0);
    let head =
        (0..=24).map(|k| eye + 15.0 * Vec2::from_angle(0.25 + (TAU / 2.0 - 0.5) * k as f32 / 24.0));
    let foot = [[-25.0, 0.0], [25.0, 0.0]].map(Vec2::from);
    let corners: Vec<Vec2> = head.chain(foot).collect();
    // The long sides are split, so that the eye opposite them stays round.
    let sides = corners.iter().zip(corners.iter().cycle().skip(1));
    let outer: Vec<Vec2> =
        sides.flat_map(|(&a, &b)| split(a, b, (a.distance(b) / 3.0).ceil() as usize)).collect();
    let inner: Vec<Vec2> =
        outer.iter().map(|&point| eye + 7.0 * (point - eye).normalize()).collect();
    let section = |k: usize| {
        let (inner, outer) = (inner[k % inner.len()], outer[k % outer.len()]);
        [inner.extend(0.0), outer.extend(0.0), outer.extend(10.0), inner.extend(10.0)]
    };
    let band = |k: usize| {
        let (here, next) = (section(k), section(k + 1));
        (0..4).flat_map(move |j| {
            [[here[j], next[j], next[(j + 1) % 4]], [here[j], next[(j + 1) % 4], here[(j + 1) % 4]]]
        })
    };
    (0..outer.len()).flat_map(band).collect()
}

fn split(from: Vec2, to: Vec2, parts: usize) -> impl Iterator<Item = Vec2> {
    (0..parts).map(move |k| from.lerp(to, k as f32 / parts as f32))
}

/// Grey values like those of a scan through porous bone between two dense plates. It is synthetic.
fn bone(column: u32, row: u32) -> u8 {
    let point = Vec2::new(column as f32, row as f32);
    let pore = |k: u32| {
        let wobble = |seed: f32| (k as f32 * seed).sin();
        let center = Vec2::new(
            (k % 5) as f32 * 40.0 + (k / 5 % 2) as f32 * 20.0,
            28.0 + (k / 5) as f32 * 32.0,
        );
        let offset = point - center - 3.0 * Vec2::new(wobble(12.9), wobble(7.3));
        (offset * Vec2::new(1.0 + 0.15 * wobble(3.7), 1.0)).length() - 12.0 - 1.5 * wobble(5.1)
    };
    (128.0 + 110.0 * (0.4 * (0..15).map(pore).fold(f32::MAX, f32::min)).tanh()) as u8
}

fn main() -> Result<(), Box<dyn Error>> {
    let (folder, triangles) = (concat!(env!("CARGO_MANIFEST_DIR"), "/scenes"), bracket());
    let mut stl = format!("{:80}", "A bracket, in millimetres").into_bytes();
    stl.extend((triangles.len() as u32).to_le_bytes());
    for [a, b, c] in triangles {
        stl.extend(
            [(b - a).cross(c - a).normalize(), a, b, c]
                .iter()
                .flat_map(Vec3::to_array)
                .flat_map(f32::to_le_bytes),
        );
        stl.extend([0; 2]);
    }
    std::fs::write(format!("{folder}/bracket.stl"), stl)?;

    let pixels: Vec<u8> = (0..160 * 120).map(|k| bone(k % 160, k / 160)).collect();
    let encoder = png::Encoder::new(File::create(format!("{folder}/scanned_bone.png"))?, 160, 120);
    Ok(encoder.write_header()?.write_image_data(&pixels)?)
}
