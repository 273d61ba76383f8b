"""Where the coarse image lies on the sharp one.

Points are (..., 2) of (row, col), with pixel corners at whole numbers. A *pose* is a 3×3
homography H, which takes the point p to q where (q, 1) ∝ (p, 1) @ H. So A @ B is A and then B.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsisr_cli.raster import Array, Grid
from hsisr_cli.raster.grids import Place, relocate


class Placement(NamedTuple):
    """From the coarse image's pixels to the sharp ones: by both ``places``, then by the pose."""

    pose: Array
    places: tuple[Place, Grid] | None = None

    def to_frame(self, points: Array) -> Array:
        return project(relocate(points, *self.places) if self.places else points, self.pose)

    def to_coarse(self, points: Array) -> Array:
        points = project(points, np.linalg.inv(self.pose))
        return relocate(points, self.places[1], self.places[0]) if self.places else points

    def within(self, top: int, left: int) -> "Placement":
        """On the window of the sharp pixels that starts here."""
        return self._replace(pose=self.pose @ affine(1, (-top, -left)))


def affine(linear: ArrayLike, corner: ArrayLike = (0, 0)) -> Array:
    """The pose p ↦ p @ linear + corner. A number stands for that scale."""
    pose = np.eye(3)
    pose[:2, :2], pose[2, :2] = np.dot(linear, np.eye(2)), corner
    return pose


def turn(degrees: float) -> Array:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


def project(points: Array, pose: Array) -> Array:
    moved = points @ pose[:2] + pose[2]
    return np.asarray(moved[..., :2] / moved[..., 2:])


def linear_at(point: ArrayLike, pose: Array) -> Array:
    """(2, 2): the step that the pose makes of a pixel down from this point, and of one across."""
    return project(np.add(point, np.eye(2) / 2), pose) - project(
        np.add(point, -np.eye(2) / 2), pose
    )


def scale_of(linear: Array) -> float:
    return float(np.sqrt(abs(np.linalg.det(linear))))


def describe_pose(point: Array, pose: Array) -> str:
    """What the pose does to an image around this point, besides moving and scaling it."""
    linear = linear_at(point, pose)
    angle = round(np.degrees(np.arctan2(*linear[1])))
    parts = {
        "flipped upside down": np.linalg.det(linear) < 0,
        f"turned by {abs(angle)}° {'clockwise' if angle > 0 else 'anticlockwise'}": angle,
        "put in perspective": pose[:2, 2].any(),
    }
    return " and ".join(part for part, applies in parts.items() if applies)
