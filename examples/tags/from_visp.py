"""Write the flange's poses, the camera and the board of ViSP's eye-in-hand photographs.

Give it the folder apps/calibration/hand-eye/eye-in-hand of https://github.com/lagadic/visp.
"""

import sys
from pathlib import Path
from xml.etree import ElementTree

import yaml

folder = Path(sys.argv[1])
lines = ["image,x,y,z,rx,ry,rz"]
for path in sorted(folder.glob("franka_pose_rPe_*.yaml")):
    image = f"franka_image-{path.stem.rpartition('_')[2]}.png"
    numbers = [str(row[0]) for row in yaml.safe_load(path.read_text())["data"]]
    lines.append(",".join([image, *numbers]))
Path("visp_poses.csv").write_text("\n".join(lines) + "\n")

stated = ElementTree.parse(folder / "franka_camera.xml")
keys = {
    "fx": "px",
    "fy": "py",
    "cx": "u0",
    "cy": "v0",
    "width": "image_width",
    "height": "image_height",
}
camera = {key: yaml.safe_load(stated.findtext(f".//{tag}")) for key, tag in keys.items()}
Path("visp_camera.yaml").write_text(yaml.safe_dump({**camera, "distortion_model": "none"}))

board = {"unit": "mm", "chessboard": {"inner_corners": [9, 6], "square": 23.6}}
Path("visp_board.yaml").write_text(yaml.safe_dump({"objects": {"board": board}}))
print("Wrote visp_poses.csv, visp_camera.yaml and visp_board.yaml")
