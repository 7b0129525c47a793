//! Built and imported shapes, selectors and flaws, against closed forms.

use std::f64::consts::PI;

use glam::DVec3;
use piola_geometry::Flaws;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{assert_volume, built, cut, mesh, selected_area, with_file};

#[test]
fn built_shapes_have_their_volumes() {
    let (block, slab) =
        ("Box(min: [0, 0, 0], max: [1, 0.6, 0.4])", "Box(min: [0.5, 0], max: [0.9, 0.3])");
    let cell = "cell: 1, fraction: 0.3, min: [0, 0, 0], max: [1, 1, 1]";
    for (shape, volume, tolerance) in [
        (
            format!("Rotate(angle: 0.7, axis: [1, 2, 3], about: [1, 0, 0], shape: {block})"),
            0.24,
            1e-3,
        ),
        (
            format!("Mirror(normal: [1, 1, 0], shape: Scale(by: [0.5, 2, 1.5], shape: {block}))"),
            0.36,
            1e-3,
        ),
        (
            "Scale(by: [1, 0.5, 0.7], shape: Ball(center: [0, 0, 0], radius: 1))".into(),
            1.4 * PI / 3.0,
            3e-3,
        ),
        (
            "Torus(center: [1, 2, 3], radius: 0.6, tube: 0.25)".into(),
            2.0 * PI * PI * 0.6 * 0.0625,
            5e-3,
        ),
        (format!("Extrude(from: 0.7, to: -0.1, shape: {slab})"), 0.096, 1e-3),
        (
            format!("Revolve(angle: \"250 deg\", shape: {slab})"),
            0.12 * 0.7 * 250f64.to_radians(),
            2e-3,
        ),
        (format!("Offset(by: 0.2, shape: {slab})"), 0.12 + 0.28 + 0.04 * PI, 2e-3),
        (format!("Offset(by: -0.06, shape: {block})"), 0.88 * 0.48 * 0.28, 5e-3),
        (
            format!("Repeat(count: [2, 1, 3], step: [0.75, 0, 0.5], shape: {block})"),
            1.75 * 0.24 * 3.0,
            1e-3,
        ),
        (format!("Gyroid({cell})"), 0.3, 1e-2),
        (format!("Schwarz({cell}, sheet: true)"), 0.3, 1e-2),
        (format!("Struts(pattern: Octet, {cell})"), 0.3, 2e-2),
        (format!("Struts(pattern: BodyCentred, {cell})"), 0.3, 2e-2),
    ] {
        println!("{shape}");
        assert_volume(&built(&shape), 0.027, volume, tolerance);
    }
    let moved = built(&format!(
        "Translate(by: [5, 0, 0], shape: Rotate(angle: \"90 deg\", shape: {block}))"
    ));
    assert!(
        moved.contains(DVec3::new(4.7, 0.9, 0.2)) && !moved.contains(DVec3::new(5.3, 0.3, 0.2))
    );
}

/// The twelve triangles of a cube, wound every which way.
fn cube(low: [f64; 3], side: f64) -> Vec<[DVec3; 3]> {
    let corner = |k: usize| {
        DVec3::from(low) + side * DVec3::from([1, 2, 4].map(|bit| f64::from(k & bit != 0)))
    };
    let faces =
        [[0, 2, 6, 4], [1, 3, 7, 5], [0, 1, 5, 4], [2, 3, 7, 6], [0, 1, 3, 2], [4, 5, 7, 6]];
    faces
        .into_iter()
        .flat_map(|[a, b, c, d]| [[a, b, c], [d, c, a]])
        .map(|face| face.map(corner))
        .collect()
}

fn text_stl(name: &str, triangles: &[[DVec3; 3]]) -> String {
    let vertex = |x: DVec3| format!("VERTEX {:e} {} {}\r\n", x.x, x.y, x.z);
    let facets: String = triangles
        .iter()
        .map(|t| {
            format!(
                "facet normal 0 0 0\r\nouter loop\r\n{}endloop\r\nendfacet\r\n",
                t.map(vertex).concat()
            )
        })
        .collect();
    format!("solid {name}\r\n{facets}ENDSOLID {name}\r\n")
}

fn binary_stl(triangles: &[[DVec3; 3]]) -> Vec<u8> {
    let mut bytes = format!("{:80}", "solid in name only").into_bytes();
    bytes.extend((triangles.len() as u32).to_le_bytes());
    for triangle in triangles {
        bytes.extend([0; 12]);
        bytes.extend(
            triangle.iter().flat_map(|x| x.as_vec3().to_array()).flat_map(f32::to_le_bytes),
        );
        bytes.extend([0; 2]);
    }
    [bytes, b"\n".to_vec()].concat()
}

const OBJ: &str = "o part\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0 0 1\nv 1 0 1\nv 1 1 1\nv 0 1 1\n\
    g lid\nf -4/1/1 -3//1 -2 -1 # top\ng rest\nf 1 2 3 4\nf 1 2 6 5\nf 2 3 7 6\nf 3 4 \\\n8 7\nf 4 1 5 8\n";

#[test]
fn meshes_are_taken_as_they_come() {
    let (unit, inner, across) = (cube([0.0; 3], 1.0), cube([0.3; 3], 0.4), cube([0.5; 3], 1.0));
    let jittered: Vec<_> =
        unit.iter().zip(0..).map(|(t, k)| t.map(|x| x + 1e-8 * f64::from(k))).collect();
    for (text, volume, warnings) in [
        (text_stl("", &jittered), 1.0, 0),
        (text_stl("", &[&unit[..], &unit[..]].concat()), 1.0, 0),
        (text_stl("", &unit[1..]), 1.0, 1),
        (text_stl("", &[&unit[..], &inner].concat()), 0.936, 0),
        (text_stl("", &[&unit[..], &across].concat()), 1.875, 0),
        (text_stl("", &[&unit[..], &cube([1.0, 0.0, 0.0], 1.0)].concat()), 2.0, 0),
        (text_stl("a", &unit) + &text_stl("b", &inner), 1.0, 0),
    ] {
        let solid = mesh("part.STL", &text).unwrap();
        assert_eq!(solid.warnings().len(), warnings, "{:?}", solid.warnings());
        assert_volume(&solid, 0.07, volume, 1e-3);
    }
    // Every face passes exactly through nodes.
    assert_volume(&mesh("part.stl", binary_stl(&cube([-1.0; 3], 2.0))).unwrap(), 0.4, 8.0, 1e-3);
    let solid = mesh("part.obj", OBJ).unwrap();
    assert!((selected_area(&solid, 0.07, "Surface(\"lid\")") - 1.0).abs() < 1e-2);
    let scaled =
        with_file("Mesh(path: \"part.obj\", unit: \"cm\")", "part.obj", OBJ.as_bytes()).unwrap();
    assert_volume(&scaled, 7e-4, 1e-6, 1e-3);
    let drilled = "Difference([Rotate(angle: 0.4, about: [0.5, 0.5, 0], shape: Mesh(path: \"part.obj\")), \
        Cylinder(from: [0.5, 0.5, -1], to: [0.5, 0.5, 2], radius: 0.25)])";
    assert_volume(
        &with_file(drilled, "part.obj", OBJ.as_bytes()).unwrap(),
        0.04,
        1.0 - PI / 16.0,
        2e-3,
    );
}

#[test]
fn what_is_no_solid_is_refused() {
    let sheet = text_stl("", &cube([0.0; 3], 1.0)[..4]);
    for (name, content, words) in [
        ("a.stl", sheet.as_bytes(), "no inside"),
        ("a.stl", &binary_stl(&cube([0.0; 3], 1.0))[..400], "announces 12"),
        ("a.obj", b"v 0 0 0\nf 1 2 3\n", "line 2"),
        ("a.obj", b"v nan 0 0\n", "finite"),
        ("a.iges", b"ISO", "none of"),
    ] {
        let error = mesh(name, content).err().unwrap().to_string();
        assert!(error.contains(words), "{error}");
    }
}

/// A mask of an ellipsoid with semi-axes of 9, 7 and 5 voxels, in 24 by 20 by 16 with X fastest.
fn ellipsoid() -> Vec<u8> {
    let inside = |k: u32| {
        ((DVec3::from([k % 24, k / 24 % 20, k / 480].map(f64::from)) - DVec3::new(11.3, 9.6, 7.2))
            / DVec3::new(9.0, 7.0, 5.0))
        .length()
            < 1.0
    };
    (0..24 * 20 * 16).map(|k| 3 * u8::from(inside(k))).collect()
}

fn npy(header: &str, data: &[u8]) -> Vec<u8> {
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

/// Gzipped and big-endian, in millimetres, with voxels of 2 and a mirrored X.
fn nifti(size: [i16; 3], data: &[u8]) -> Vec<u8> {
    use std::io::Write;
    let mut header = [0; 352];
    let mut put = |at: usize, bytes: &[u8]| header[at..][..bytes.len()].copy_from_slice(bytes);
    put(0, &348i32.to_be_bytes());
    put(40, [3, size[0], size[1], size[2]].map(i16::to_be_bytes).as_flattened());
    put(70, &[0, 2, 0, 8]);
    put(108, &352f32.to_be_bytes());
    put(123, &[2]);
    put(254, &[0, 1]);
    put(
        280,
        [-2.0, 0.0, 0.0, 100.0, 0.0, 2.0, 0.0, 0.0, 0.0, 0.0, 2.0, 0.0]
            .map(f32::to_be_bytes)
            .as_flattened(),
    );
    put(344, b"n+1\0");
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(&[&header, data].concat()).unwrap();
    packed.finish().unwrap()
}

fn tiff_stack(data: &[u8]) -> Vec<u8> {
    let mut bytes = std::io::Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut bytes).unwrap();
    data.chunks(480).for_each(|page| {
        encoder.write_image::<tiff::encoder::colortype::Gray8>(24, 20, page).unwrap()
    });
    bytes.into_inner()
}

fn image_files() -> [(&'static str, Vec<u8>); 3] {
    let mask = ellipsoid();
    let last_fastest: Vec<u8> =
        (0..mask.len()).map(|k| mask[k / 320 + k / 16 % 20 * 24 + k % 16 * 480]).collect();
    let array =
        npy("{'descr': '|u1', 'fortran_order': False, 'shape': (24, 20, 16), }", &last_fastest);
    [("a.npy", array), ("a.tif", tiff_stack(&mask)), ("a.nii.gz", nifti([24, 20, 16], &mask))]
}

#[test]
fn images_give_a_smooth_surface_in_their_place() {
    let volume = 4.0 / 3.0 * PI * 315.0;
    for ((name, content), (voxel, x)) in
        image_files().into_iter().zip([(1.0, 11.8), (1.0, 11.8), (2e-3, 0.0774)])
    {
        let solid =
            with_file(&format!("Voxels(path: {name:?}, label: 3)"), name, &content).unwrap();
        assert_volume(&solid, 0.7 * voxel, volume * voxel.powi(3), 2e-2);
        let bounds = cut(&solid, 0.7 * voxel).1.bounds;
        assert!(
            (bounds.center().x - x).abs() < 0.3 * voxel
                && (bounds.size().x / voxel - 18.0).abs() < 1.0,
            "{name}: {bounds:?}"
        );
        // A staircase would have half as much area again.
        let area = selected_area(&solid, 0.7 * voxel, "Where(1)") / (voxel * voxel);
        assert!((area / 608.0 - 1.0).abs() < 0.03, "{name}: {area}");
    }
    let (mut picture, ramp): (_, Vec<u8>) = (Vec::new(), (0..200).map(|k| 10 * (k / 10)).collect());
    png::Encoder::new(&mut picture, 10, 20)
        .write_header()
        .unwrap()
        .write_image_data(&ramp)
        .unwrap();
    let shape = "Voxels(path: \"a.png\", threshold: 123, voxel: [0.5, 0.5], origin: [1, 1])";
    let bounds = cut(&with_file(shape, "a.png", &picture).unwrap(), 0.3).1.bounds;
    assert!(
        bounds.min.distance(DVec3::new(1.0, 1.0, 0.0))
            + bounds.max.distance(DVec3::new(6.0, 4.6, 0.0))
            < 1e-5,
        "{bounds:?}"
    );
    let bomb =
        with_file("Voxels(path: \"a.nii.gz\", label: 1)", "a.nii.gz", &nifti([30000; 3], &[]));
    assert!(bomb.err().unwrap().to_string().contains("limit"));
}

#[test]
fn selectors_pick_their_areas() {
    let solid = built(
        "Difference([Box(min: [0, 0, 0], max: [2, 1, 1]), Ball(center: [0.5, 0.5, 0.5], radius: 0.3),
            Cylinder(from: [1.4, 0.5, -1], to: [1.4, 0.5, 2], radius: 0.25)])",
    );
    for (selector, area) in [
        ("Cavity()", 0.36 * PI),
        ("Patch([1.6, 0.5, 0.5])", 0.5 * PI),
        ("Patch([1, 0.1, 1.1])", 2.0 - PI / 16.0),
        (
            "And([Facing(direction: [0, 1, 0]), Not(Or([Cavity(near: [0, 0, 0]), Patch([1.6, 0.5, 0.5])]))])",
            2.0,
        ),
        ("Face([1.65, 0.5, 0.5])", 0.5 * PI),
        ("Face([1, 0.1, 1])", 2.0 - PI / 16.0),
        ("Inside(Box(min: [2, 0, 0], max: [3, 1, 1]))", 1.0),
    ] {
        let found = selected_area(&solid, 0.045, selector);
        assert!((found / area - 1.0).abs() < 1e-2, "{selector}: {found} is not {area}");
    }
}

#[test]
fn a_face_ends_at_a_shallow_edge_and_goes_on_across_a_seam() {
    let solid = built(
        "Union([Extrude(from: 0, to: 1, shape: Polygon([[0, 0], [2, 0], [2, 0.8], [1, 1], [0, 1]])),
            Box(min: [-0.5, 0, 0], max: [0.2, 1, 1])])",
    );
    for (selector, area) in
        [("Face([0.5, 1, 0.5])", 1.5), ("Face([1.5, 0.9, 0.5])", 1.04f64.sqrt())]
    {
        let found = selected_area(&solid, 0.06, selector);
        assert!((found / area - 1.0).abs() < 2e-2, "{selector}: {found} is not {area}");
    }
}

#[test]
fn a_solid_that_faces_inwards_is_a_cavity_and_any_other_an_insert() {
    let wound = |low: f64, side: f64, outwards: bool| {
        let turned = |[a, b, c]: [DVec3; 3]| {
            let faces_out = (b - a).cross(c - a).dot(a - (low + 0.5 * side)) > 0.0;
            if faces_out == outwards { [a, b, c] } else { [a, c, b] }
        };
        text_stl("a", &cube([low; 3], side).into_iter().map(turned).collect::<Vec<_>>())
    };
    for (outer, inner, volume) in [(true, false, 7.0), (true, true, 8.0), (false, false, 8.0)] {
        let text = wound(0.0, 2.0, outer) + &wound(0.5, 1.0, inner);
        assert_volume(&mesh("a.stl", text).unwrap(), 0.11, volume, 1e-3);
    }
}

#[test]
fn flaws_are_found_with_their_width() {
    let flaws = |shape: &str| {
        let solid = built(shape);
        let (lattice, skin) = cut(&solid, 0.05);
        let flaws = Flaws::new(&solid, &lattice, &skin);
        [flaws.thin_walls, flaws.missed_walls, flaws.closed_gaps]
            .map(|flaw| flaw.map(|flaw| (flaw.width * 1e3).round() as i32))
    };
    let block = "Box(min: [0, 0], max: [1, 1])";
    assert_eq!(flaws(&format!("Rotate(angle: 0.3, shape: {block})")), [None; 3]);
    assert_eq!(
        flaws(&format!("Union([{block}, Box(min: [0, 0.41], max: [2, 0.48])])")),
        [Some(70), None, None]
    );
    assert_eq!(
        flaws(&format!("Union([{block}, Box(min: [0, 0.39], max: [2, 0.41])])")),
        [None, Some(20), None]
    );
    assert_eq!(
        flaws(&format!("Difference([{block}, Box(min: [0.2, 0.395], max: [2, 0.405])])")),
        [None, None, Some(10)]
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn a_damaged_file_gives_a_finite_solid_or_an_error(
        kind in 0..6usize, edits in prop::collection::vec((0..700usize, any::<u8>()), 1..4), kept in 0..40_000usize,
    ) {
        let meshes = [("a.stl", binary_stl(&cube([0.0; 3], 1.0))), ("a.stl", text_stl("a", &cube([0.0; 3], 1.0)).into()), ("a.obj", OBJ.into())];
        let (name, mut content) = meshes.into_iter().chain(image_files()).nth(kind).unwrap();
        let length = content.len();
        edits.into_iter().for_each(|(at, byte)| content[at % length] = byte);
        content.truncate(kept);
        let shape = if kind < 3 { format!("Mesh(path: {name:?})") } else { format!("Voxels(path: {name:?}, threshold: 1)") };
        if let Ok(solid) = with_file(&shape, name, &content) {
            prop_assert!(solid.bounds().size().is_finite());
            cut(&solid, solid.bounds().size().max_element().max(1e-9) / 5.0);
        }
    }
}
