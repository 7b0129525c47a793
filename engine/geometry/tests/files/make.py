"""Saves the files of this folder with the tools that users have. Every image holds a block of 6 x 5 x 4 voxels.

    pip install gmsh nibabel numpy pillow pydicom tifffile trimesh && python make.py
"""

import re
import zipfile
from pathlib import Path

import gmsh
import nibabel
import numpy as np
import pydicom
import tifffile
import trimesh
from PIL import Image

HERE = Path(__file__).parent
BLOCK = np.zeros((6, 9, 11), bool)  # z, y, x
BLOCK[1:5, 1:6, 2:8] = True
MASK = BLOCK.astype(np.uint8) * 255


def tiffs():
    def save(name, array, **options):
        tifffile.imwrite(HERE / name, array, compression="zlib", **options)

    def imagej(name, array=MASK, axes="ZYX", **metadata):
        save(name, array, imagej=True, resolution=(2, 2), metadata={"axes": axes, **metadata})

    def ome(name, array=MASK, axes="ZYX", **sizes):
        save(name, array, ome=True, metadata={"axes": axes, **{f"PhysicalSize{key}": it for key, it in sizes.items()}})

    save("white_is_zero.tif", MASK, photometric="miniswhite", byteorder=">", bigtiff=True)
    save("palette.tif", BLOCK.astype(np.uint8) * 3, photometric="palette", colormap=np.full((3, 256), 900, np.uint16))
    tifffile.imwrite(HERE / "one_bit.tif", BLOCK, photometric="minisblack")
    save("array_of_frames.tif", np.stack([MASK, MASK]))
    save("printed.tif", MASK, resolution=(500, 500), resolutionunit="CENTIMETER")
    imagej("no_spacing.tif", unit="mm")
    imagej("two_units.tif", unit="Micrometers", zunit="nm", spacing=2000)
    imagej("unknown_unit.tif", unit="furlong")
    imagej("frames.tif", axes="TYX")
    imagej("signed.tif", (BLOCK * 2000 + 31768).astype(np.uint16), unit="mm", cf=0, c0=-32768, c1=1)
    imagej("curved_calibration.tif", cf=5, c0=1, c1=2)
    ome("sizes.ome.tif", X=500, Y=500, Z=2, ZUnit="mm")
    ome("no_depth.ome.tif", X=1, Y=1)
    ome("channels.ome.tif", axes="CYX")


def pictures():
    labels = Image.fromarray(BLOCK[2].astype(np.uint8) * 2, "P")
    labels.putpalette([0, 0, 0, 200, 0, 0, 0, 90, 0])
    labels.save(HERE / "labels.png", bits=2)
    Image.fromarray(BLOCK[2]).save(HERE / "fax.tif", compression="group4")
    (HERE / "slices").mkdir(exist_ok=True)
    for k, page in enumerate(MASK):
        Image.fromarray(page).save(HERE / f"slices/cut{k + 7}.png")


def niftis():
    def save(name, array, affine, kind=nibabel.Nifti1Image, **options):
        nibabel.save(kind(array, affine, **options), HERE / f"{name}.nii.gz")

    sizes, slab = np.diag([0.5, 0.5, 2, 1]), MASK.T[:, :, 2:3]
    save("second_version", MASK.T, sizes, nibabel.Nifti2Image)
    labels = BLOCK.T * 3.0
    labels[0, 0, 0] = 7
    save("rescaled", labels, sizes, dtype=np.uint8)
    save("masked", np.where(BLOCK, 10 + np.arange(11.0) ** 2, np.nan).T, sizes)
    save("tilted", slab, np.array([[1, 0, 0, 0], [0, 0.8, -0.6, 0], [0, 0.6, 0.8, 0], [0, 0, 0, 1]]))
    save("sagittal", slab, np.array([[0, 0, 3, 40], [2, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]]))
    flat = nibabel.Nifti1Image(MASK.T, None)
    flat.header["pixdim"][3] = 0
    nibabel.save(flat, HERE / "no_depth.nii.gz")


def dicoms():
    def new(pixels, series):
        file = pydicom.Dataset()
        file.SOPClassUID, file.SeriesInstanceUID, file.SeriesNumber = pydicom.uid.CTImageStorage, f"2.25.{series}", series
        file.set_pixel_data(pixels, "MONOCHROME2", 12)
        return file

    def group(**attributes):
        item = pydicom.Dataset()
        item.update(attributes)
        return [item]

    stored, (rescale, spacing, turn) = (BLOCK * 1000).astype(np.uint16), (
        {"RescaleSlope": 2, "RescaleIntercept": -1000},
        {"PixelSpacing": [0.25, 0.5]},
        {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]},
    )
    (HERE / "ct").mkdir(exist_ok=True)
    # The names are in no order, the gantry is tilted, and the last file is a series of its own.
    for name, k in enumerate([3, 0, 5, 1, 4, 2, 2]):
        file = new(stored[k], 2 if name < 6 else 9)
        file.update({**rescale, **spacing, **turn, "ImagePositionPatient": [10, 20 + 0.1 * k, 30 + 2 * k]})
        if k % 2:
            file.compress(pydicom.uid.RLELossless)
        file.save_as(HERE / f"ct/IM{name}", enforce_file_format=True)
    file = new(stored, 1)
    file.SharedFunctionalGroupsSequence = group(
        PixelValueTransformationSequence=group(**rescale), PixelMeasuresSequence=group(**spacing), PlaneOrientationSequence=group(**turn)
    )
    file.PerFrameFunctionalGroupsSequence = [group(PlanePositionSequence=group(ImagePositionPatient=[0, 0, -2 * k]))[0] for k in range(6)]
    file.save_as(HERE / "enhanced.dcm", enforce_file_format=True)


def meshes():
    box = trimesh.creation.box(bounds=[[0, 0, 0], [2, 3, 4]])
    box.export(HERE / "box.ply")
    box.export(HERE / "text.ply", encoding="ascii")
    # As slicers write it: the mesh in a file of its own, placed twice through a component.
    core = 'xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02" xmlns:p="urn:production" xmlns:t="urn:sets"'
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in box.vertices)
    triangles = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in box.faces)
    top = "".join(f'<t:ref index="{k}"/>' for k in np.flatnonzero(box.face_normals[:, 2] > 0.5))
    sets = f'<t:trianglesets><t:triangleset name="top" identifier="a">{top}</t:triangleset></t:trianglesets>'
    part = '<object id="{}" name="{}"><components><component p:path="/3D/Objects/a.model" objectid="1" transform="{} 0 0 0 1 0 0 0 1 0 0 0"/></components></object>'
    with zipfile.ZipFile(HERE / "pair.3mf", "w", zipfile.ZIP_DEFLATED) as package:
        kind = "http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"
        package.writestr("_rels/.rels", f'<Relationships><Relationship Target="/3D/3dmodel.model" Id="a" Type="{kind}"/></Relationships>')
        mesh = f"<mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles>{sets}</mesh>"
        package.writestr("3D/Objects/a.model", f'<model {core}><resources><object id="1">{mesh}</object></resources><build/></model>')
        objects = part.format(1, "left", -1) + '<basematerials id="5"/>' + part.format(2, "right", 0.5)
        build = '<item objectid="1"/><item objectid="2" transform="1 0 0 0 1 0 0 0 1 3 0 0"/>'
        package.writestr("3D/3dmodel.model", f'<model unit="centimeter" {core}><resources>{objects}</resources><build>{build}</build></model>')


def steps():
    """A rubber ring of radii 6 and 14 and height 12 with a rounded rim, around a tube of radii 4 and 6."""
    gmsh.initialize()
    shapes = gmsh.model.occ

    def tube(inner, outer):
        return shapes.cut([(3, shapes.addCylinder(0, 0, 0, 0, 0, 12, outer))], [(3, shapes.addCylinder(0, 0, 0, 0, 0, 12, inner))])[0][0][1]

    ring = tube(6, 14)
    edges = shapes.getEntitiesInBoundingBox(-15, -15, 11, 15, 15, 13, 1)
    shapes.fillet([ring], [max(edges, key=lambda edge: shapes.getMass(*edge))[1]], [2])
    tube(4, 6)
    shapes.synchronize()
    path = HERE.parents[3] / "scenes/buffer.step"
    gmsh.write(str(path))
    # Gmsh names nothing, so the names go in as a CAD program would write them.
    text, solids = path.read_text(), iter(["rubber", "sleeve"])
    text = re.sub(r"MANIFOLD_SOLID_BREP\(''", lambda _: f"MANIFOLD_SOLID_BREP('{next(solids)}'", text)
    bore = re.search(r"(#\d+) = CYLINDRICAL_SURFACE\('',#\d+,4\.\)", text)[1]
    path.write_text(re.sub(rf"ADVANCED_FACE\(''(,\([^)]*\),{bore},)", r"ADVANCED_FACE('bore'\1", text))


for make in (tiffs, pictures, niftis, dicoms, meshes, steps):
    make()
