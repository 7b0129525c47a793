"""Arrays as the files that shapes read."""

import io

import numpy as np
from numpy.typing import ArrayLike

from ._errors import refusal


def image_file(image: ArrayLike) -> bytes:
    """A `.npy` file."""
    values = np.asarray(image)
    if values.ndim not in (2, 3) or values.dtype.kind not in "biuf":
        message = f"an array of {values.dtype} with the shape {values.shape} is no image"
        raise refusal(message, "give numbers that are indexed as [x, y] or [x, y, z]")
    content = io.BytesIO()
    np.save(content, values.astype("<f4", order="F"))
    return content.getvalue()


def mesh_file(vertices: ArrayLike, faces: ArrayLike) -> bytes:
    """A binary `.ply` file."""
    points, corners = np.asarray(vertices), np.asarray(faces)
    if points.shape[1:] != (3,) or points.dtype.kind not in "iuf":
        raise refusal(f"the vertices have the shape {points.shape}", "give a row of three numbers for each")
    if corners.shape[1:] not in ((3,), (4,)) or corners.dtype.kind not in "iu":
        message = f"the faces are an array of {corners.dtype} with the shape {corners.shape}"
        raise refusal(message, "give a row of three or four indices for each")
    if corners.size and not 0 <= corners.min() <= corners.max() < len(points):
        raise refusal("a face has a vertex that does not exist", f"count the {len(points)} vertices from 0")
    records = np.empty(len(corners), [("count", "u1"), ("corners", "<u4", corners.shape[1])])
    records["count"], records["corners"] = corners.shape[1], corners
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(points)}",
        *(f"property double {axis}" for axis in "xyz"),
        f"element face {len(corners)}",
        "property list uchar uint vertex_indices",
        "end_header\n",
    ]
    return "\n".join(header).encode() + points.astype("<f8").tobytes() + records.tobytes()
