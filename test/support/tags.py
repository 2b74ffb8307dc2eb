"""Photographs of tags at known poses, and what the real AprilTag library makes of them.

Nothing here uses sme_ros. An AprilTag is drawn from the AprilTag library's own bits, and an ArUco
tag or a ChArUco board by OpenCV.
"""

from functools import cache

import cv2
import numpy as np
import pyapriltags
from scipy.spatial.transform import Rotation

K = np.array([[600.0, 0, 322.0], [0, 605.0, 236.0], [0, 0, 1]])
SIZE = 640, 480
FACING = Rotation.from_euler("x", 180, degrees=True)
"""An upright tag that faces the camera."""
CORNERS = np.array([(-0.5, -0.5, 0), (0.5, -0.5, 0), (0.5, 0.5, 0), (-0.5, 0.5, 0)])


def pose(tilt=(0, 0, 0), position=(0, 0, 0.5)):
    """(qx, qy, qz, qw, x, y, z) of a tag that faces the camera, then turns by degrees xyz."""
    rotation = FACING * Rotation.from_euler("XYZ", tilt, degrees=True)
    return np.concatenate([rotation.as_quat(), position])


def project(points, pose, k=K, d=None):
    vector = Rotation.from_quat(pose[:4]).as_rotvec()
    return cv2.projectPoints(np.array(points, float), vector, pose[4:].copy(), k, d)[0][:, 0]


@cache
def library(family="tag36h11"):
    return pyapriltags.Detector(family, quad_decimate=1.0)


def apriltag_detections(image, family="tag36h11"):
    """The library's own records, with tag_id, hamming, corners, center and homography."""
    return library(family).detect(image)


def pattern(family, id):
    """A tag's cells with a white margin, and how many of them its size spans."""
    if family.startswith("DICT_"):
        dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, family))
        draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
        span = dictionary.markerSize + 2
        return np.pad(draw(dictionary, id, span), 2, constant_values=255), span
    codes = library(family).tag_families[family].contents
    span, total = codes.width_at_border, codes.total_width
    start = (total - span) // 2
    cells = np.full((total, total), 0 if codes.reversed_border else 255, np.uint8)
    cells[start : start + span, start : start + span] = 255 if codes.reversed_border else 0
    for bit in range(codes.nbits):
        is_white = codes.codes[id] >> (codes.nbits - 1 - bit) & 1
        cells[start + codes.bit_y[bit], start + codes.bit_x[bit]] = 255 * is_white
    return np.pad(cells, 1, constant_values=255), span


def tag(id, pose, size=0.08, family="tag36h11"):
    """A sheet for `photograph`."""
    cells, span = pattern(family, id)
    return cells, size / span, pose


def photograph(*sheets, k=K, d=None, size=SIZE, blur=0.6, noise=0.0, seed=0):
    """A grey image of sheets, each (cells, a cell's side in metres, the pose of its centre).

    A sheet has x right and y up. Each pixel is the mean of 16 rays.
    """
    image = np.full(size[::-1], 150.0)
    for cells, side, at in sheets:
        extent = side * np.array([*cells.shape[::-1], 0])
        rim = np.linspace(CORNERS, np.roll(CORNERS, 1, axis=0), 9).reshape(-1, 3)
        outline = project(rim * extent, at, k, d)
        left, top = np.clip(outline.min(axis=0) - 2, 0, size).astype(int)
        right, bottom = np.clip(outline.max(axis=0) + 3, 0, size).astype(int)
        u, v = np.meshgrid(
            np.arange(left - 0.375, right - 0.5, 0.25), np.arange(top - 0.375, bottom - 0.5, 0.25)
        )
        # Rays on a slanted grid, so that upright edges too are placed finely.
        u, v = u + (v % 0.25 + v % 1 - 0.625) / 4, v + (u % 0.25 + u % 1 - 0.625) / 4
        rays = (np.dstack([u, v]) - k[:2, 2]) / np.diag(k)[:2]
        if d is not None:
            rays = cv2.undistortPoints(rays.reshape(-1, 1, 2), np.eye(3), d).reshape(rays.shape)
        plane = np.column_stack([Rotation.from_quat(at[:4]).as_matrix()[:, :2], at[4:]])
        x, y = cv2.perspectiveTransform(rays, np.linalg.inv(plane)).transpose(2, 0, 1)
        column = np.floor((extent[0] / 2 + x) / side).astype(int)
        row = np.floor((extent[1] / 2 - y) / side).astype(int)
        hit = (column >= 0) & (column < cells.shape[1]) & (row >= 0) & (row < cells.shape[0])
        patch = np.kron(image[top:bottom, left:right], np.ones((4, 4)))
        patch[hit] = 30 + 0.75 * cells[row[hit], column[hit]]
        image[top:bottom, left:right] = patch.reshape(bottom - top, 4, -1, 4).mean(axis=(1, 3))
    if blur:
        image = cv2.GaussianBlur(image, (0, 0), blur)
    if noise:
        image += np.random.default_rng(seed).normal(0, noise, image.shape)
    return np.clip(image.round(), 0, 255).astype(np.uint8)


def board(columns, rows, pose, square=0.03, family="DICT_4X4_50", legacy=False):
    """A sheet with OpenCV's ChArUco board, and that board's inner corners in the sheet's frame.

    Its markers are 0.6 of a square. OpenCV before 4.6 has only the legacy pattern.
    """
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, family))
    if hasattr(cv2.aruco, "CharucoDetector"):
        drawn = cv2.aruco.CharucoBoard((columns, rows), 10, 6, dictionary)
        drawn.setLegacyPattern(legacy)
        cells = drawn.generateImage((40 * columns, 40 * rows))
    else:
        cells = cv2.aruco.CharucoBoard_create(columns, rows, 10, 6, dictionary).draw(
            (40 * columns, 40 * rows)
        )
    inner = [(x - columns / 2, rows / 2 - y, 0) for y in range(1, rows) for x in range(1, columns)]
    return (np.pad(cells, 20, constant_values=255), square / 40, pose), square * np.array(inner)


def compose(first, second):
    """The pose `second`, given in the frame of the pose `first`."""
    turn = Rotation.from_quat(first[:4])
    rotation = turn * Rotation.from_quat(second[:4])
    return np.concatenate([rotation.as_quat(), turn.apply(second[4:]) + first[4:]])
