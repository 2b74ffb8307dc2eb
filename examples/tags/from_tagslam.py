"""Print the bodies of a TagSLAM configuration as an objects file.

python3 examples/tags/from_tagslam.py tagslam.yaml > objects.yaml

TagSLAM's frame for a tag is ours, and its rotations are rotation vectors. Its tags' poses are
estimates, so the radius has to cover their errors too.
"""

import sys
from pathlib import Path

import yaml


def bundle(body: dict) -> dict:
    tags = {
        tag["id"]: {
            "size": tag.get("size", body.get("default_tag_size")),
            "position": [float(tag["pose"]["position"][axis]) for axis in "xyz"],
            "rotation_vector": [float(tag["pose"]["rotation"][axis]) for axis in "xyz"],
        }
        for tag in body.get("tags", [])
        if "pose" in tag
    }
    return {"unit": "m", "family": "36h11", "tags": tags}


if __name__ == "__main__":
    bodies = yaml.safe_load(Path(sys.argv[1]).read_text())["bodies"]
    objects = {name: bundle(body) for entry in bodies for name, body in entry.items()}
    objects = {name: fields for name, fields in objects.items() if fields["tags"]}
    document = {"format": "sme_ros/objects", "version": 1, "objects": objects}
    print(yaml.safe_dump(document, default_flow_style=None, sort_keys=False), end="")
