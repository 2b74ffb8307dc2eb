"""Write the tables of docs/views.md's wrist camera, from its public photographs and arm poses.

python3 examples/views/wrist_tables.py industrial_calibration/examples/data/test_set_10x10

It writes grid.yaml, dots.csv and flange.csv here. A photograph's number serves as its time.
"""

import sys
from pathlib import Path

import cv2
import numpy as np
import yaml

SIDE, SPACING = 10, 0.0254


def find_dots(image: np.ndarray) -> np.ndarray:
    """The dots' pixels, row by row from the large one, with z out of the sheet."""
    found, centers = cv2.findCirclesGrid(image, (SIDE, SIDE))
    if not found:
        sys.exit("no grid was found")

    def brightness(pixel: np.ndarray) -> float:
        return cv2.getRectSubPix(image, (13, 13), tuple(pixel.tolist())).mean()

    turns = [np.rot90(centers.reshape(SIDE, SIDE, 2), k) for k in range(4)]
    grid = min(turns, key=lambda grid: brightness(grid[0, 0]))
    handedness = np.linalg.det([grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]])
    return (grid if handedness < 0 else grid.swapaxes(0, 1)).reshape(-1, 2)


def main(folder: Path) -> None:
    keypoints = [[SPACING * x, SPACING * y, 0] for y in range(SIDE) for x in range(SIDE)]
    objects = {"objects": {"grid": {"unit": "m", "keypoints": keypoints}}}
    Path("grid.yaml").write_text(yaml.safe_dump(objects))
    columns = ["x", "y", "z", "qx", "qy", "qz", "qw"]
    with open("dots.csv", "w") as dots, open("flange.csv", "w") as flange:
        print("time,keypoint,u,v", file=dots)
        print("time", *columns, sep=",", file=flange)
        for time in sorted(int(path.stem) for path in folder.glob("images/*.png")):
            image = cv2.imread(str(folder / f"images/{time}.png"), cv2.IMREAD_GRAYSCALE)
            for keypoint, (u, v) in enumerate(find_dots(image)):
                print(time, keypoint, u, v, sep=",", file=dots)
            pose = yaml.safe_load((folder / f"poses/{time}.yaml").read_text())
            print(time, *map(pose.get, columns), sep=",", file=flange)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
