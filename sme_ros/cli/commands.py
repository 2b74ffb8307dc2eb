"""The list of commands."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Command:
    """A module of this package to run, or a group of further commands."""

    name: str
    summary: str
    module: str = ""
    commands: tuple[Command, ...] = ()


COMMANDS = (
    Command("demo", "run both nodes on a simulated object and pendulum", "demo"),
    Command("pose", "bound the poses of tags in images, or of detections in a file", "pose"),
    Command("tag", "draw a tag or a board to print at its true size", "tag"),
    Command("calibrate", "calibrate keypoint bounds from detections and true poses", "calibrate"),
    Command("radius", "suggest a radius from detections, with no true poses", "radius"),
    Command("identify", "bound a system's parameters from a bag or a log", "identify"),
    Command("baseline", "fit an empty arm, to bound its payloads against", "baseline"),
    Command("noise", "suggest a noise bound from a bag or a log", "noise"),
    Command("verify", "check saved certificates in exact arithmetic", "verify"),
    Command(
        "bag",
        "make a bag for the nodes from other data",
        commands=(
            Command("bop", "from a BOP folder, such as LM-O", "bag_bop"),
            Command("starry-night", "from the Starry Night recording", "bag_starry_night"),
            Command("log", "from a table of states and inputs", "bag_log"),
        ),
    ),
    Command("replay", "play a bag into running nodes", "replay"),
)
