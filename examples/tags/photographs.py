"""Write simulated photographs from a camera on a robot's wrist, with the poses of its flange.

board_photos/ shows the chessboard of board.yaml, and tag_photos/ an 80 mm tag elsewhere on the
table. As on a real robot, the lens is not quite that of camera.yaml, and the arm's poses are a
little wrong. tag_truth.csv has the tag's true pose in base_link.
"""

from pathlib import Path

import cv2
import numpy as np
from numpy.linalg import inv
from scipy.spatial.transform import Rotation

WIDTH, HEIGHT = 1280, 720
TRUE_MATRIX = np.array([[1008, 0, 645], [0, 1008, 355], [0, 0, 1.0]])
TRUE_DISTORTION = np.array([-0.11, 0.03, 0, 0])
TEXEL = 0.00025  # metres
rng = np.random.default_rng(0)


def pose(xyz, rpy_deg):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", rpy_deg, degrees=True).as_matrix()
    matrix[:3, 3] = xyz
    return matrix


def table_row(matrix):
    numbers = *matrix[:3, 3], *Rotation.from_matrix(matrix[:3, :3]).as_quat()
    return ",".join(f"{number:.6f}" for number in numbers)


def printed(cells, side):
    """A sheet with a white margin around black and white cells, each `side` metres wide."""
    texels = round(side / TEXEL)
    sheet = np.kron(np.pad(cells, 1, constant_values=1), np.ones((texels, texels), np.float32))
    return cv2.GaussianBlur(30 + 190 * sheet.astype(np.float32), (0, 0), 1.5)


def photograph(rays, sheet, seen):
    """The image of a sheet whose centre is at `seen` in the camera, with x right and y up."""
    rows, columns = sheet.shape
    to_texels = [[1 / TEXEL, 0, (columns - 1) / 2], [0, -1 / TEXEL, (rows - 1) / 2], [0, 0, 1]]
    texels = cv2.perspectiveTransform(rays, to_texels @ inv(seen[:3, [0, 1, 3]]))
    image = cv2.remap(sheet, texels, None, cv2.INTER_LINEAR, borderValue=120)
    return np.clip(image + rng.normal(0, 2, image.shape), 0, 255).astype(np.uint8)


def record(name, rays, sheet, place, count):
    """Photograph a sheet at `place` in base_link, and list the flange's pose for each image."""
    mount = pose([0.06, -0.03, 0.05], [1, -2, 90])
    Path(f"{name}_photos").mkdir(exist_ok=True)
    lines = ["image,x,y,z,qx,qy,qz,qw"]
    for number in range(count):
        position = rng.uniform(0.45, 0.7) * rng.uniform([-0.25, -0.06, 1], [0.25, 0.06, 1])
        seen = pose(position, rng.uniform([150, -30, -45], [210, 30, 45]))
        cv2.imwrite(f"{name}_photos/{number}.jpg", photograph(rays, sheet, seen))
        slip = pose(rng.normal(0, 0.0005, 3), rng.normal(0, 0.05, 3))
        lines.append(f"{number}.jpg,{table_row(place @ inv(mount @ seen) @ slip)}")
    Path(f"{name}_poses.csv").write_text("\n".join(lines) + "\n")
    print(f"Wrote {count} simulated photographs in {name}_photos, and {name}_poses.csv")


def main():
    pixels = np.dstack(np.meshgrid(range(WIDTH), range(HEIGHT))).astype(np.float32)
    rays = cv2.undistortPoints(pixels.reshape(-1, 1, 2), TRUE_MATRIX, TRUE_DISTORTION)
    rays = rays.reshape(pixels.shape)
    chessboard = np.indices((7, 10)).sum(axis=0) % 2
    record("board", rays, printed(chessboard, 0.025), pose([0.5, 0, 0], [0, 0, -90]), 20)

    # OpenCV renamed this function in 4.7, and draws an AprilTag upside down.
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    tag, place = np.rot90(draw(family, 0, 8) // 255, 2), pose([0.4, 0.2, 0.05], [0, 0, -70])
    record("tag", rays, printed(tag, 0.01), place, 5)
    truth = "".join(f"{time},{table_row(place)}\n" for time in range(5))
    Path("tag_truth.csv").write_text(f"time,x,y,z,qx,qy,qz,qw\n{truth}")


if __name__ == "__main__":
    main()
