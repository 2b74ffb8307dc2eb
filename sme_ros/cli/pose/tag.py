"""Draw a tag, a flat bundle or a board, to print at its true size.

Print at 100%, not "fit to page", and keep the white margin. Then measure the black square:
a size that is 1% wrong puts every distance 1% wrong, unless scale_error allows for it.
"""

import argparse

import numpy as np

from sme_ros.arrays import Floats, one_of
from sme_ros.cli.options import input_path, output_path, whole
from sme_ros.io.drawing import printable
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.pose.tag_sheets import (
    board_squares,
    bundle_squares,
    chessboard_squares,
    circle_outlines,
    tag_squares,
    write_sheet,
)
from sme_ros.io.summary import CommandReport
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.pose.tags import (
    CharucoBoard,
    Chessboard,
    CircleGrid,
    GridBoard,
    LooseTag,
    TagBundle,
    tag_model,
)
from sme_ros.status import InputError

EXAMPLES = """\
sme tag 36h11:0.08 --id 3 -o tag.pdf
sme tag board --objects config/objects.yaml -o board.pdf
"""
_LEAST_MARGIN_M = 0.008


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("target", help="A tag's FAMILY:SIZE in metres, or the name of an object in --objects.")
    add("--id", type=whole(0), metavar="N", help="The id of the tag. Default: 0.")
    add("--objects", type=input_path, metavar="YAML", help="The file of the bundle or board.")
    add("-o", "--output", type=output_path, required=True, help="The .pdf, .svg or .png file.")


def run(arguments: argparse.Namespace) -> CommandReport:
    model = _model(arguments)
    squares, caption = _drawing(model, arguments.id)
    # A detector needs a cell of white around a tag. A ChArUco board's tags are its last squares.
    cell = float(np.linalg.norm(squares[-1, 1] - squares[-1, 0]))
    margin = max(model.spacing / 3 if isinstance(model, GridBoard) else 1.5 * cell, _LEAST_MARGIN_M)
    width, height = write_sheet(arguments.output, squares, margin, caption)
    text = (
        f"Wrote {arguments.output}: {caption}, on a page of {1000 * width:.0f} x "
        f"{1000 * height:.0f} mm.\nPrint it at 100%, and measure the print."
    )
    return CommandReport(text, {"output": arguments.output, "width": width, "height": height})


def _model(arguments: argparse.Namespace) -> ObjectModel:
    if not arguments.objects:
        return tag_model(arguments.target)
    if arguments.id is not None:
        raise InputError("--id goes with FAMILY:SIZE; an object's ids are in its file")
    models = read_objects(arguments.objects)
    return lookup(models, arguments.target) or models[one_of(arguments.target, "object", models)]


def _drawing(model: ObjectModel, id: int | None) -> tuple[Floats, str]:
    name = printable(model.name, 20).replace("$", "")
    match model:
        case LooseTag():
            caption = f"{model.family.name}, id {id or 0}, {1000 * model.side:g} mm"
            return tag_squares(model, id or 0), caption
        case TagBundle():
            return bundle_squares(model), f"{name}, {len(model.tag_ids)} of {model.family.name}"
        case CharucoBoard():
            squares = f"{model.columns} x {model.rows} squares of {1000 * model.square:g} mm"
            return board_squares(model), f"{name}, {model.family.name}, {squares}"
        case Chessboard():
            corners = f"{model.columns} x {model.rows} inner corners"
            return chessboard_squares(model), f"{name}, {corners}, {1000 * model.spacing:g} mm"
        case CircleGrid():
            circles = f"{model.rows} rows of {model.columns} circles"
            return circle_outlines(model), f"{name}, {circles}, {1000 * model.spacing:g} mm"
    raise InputError(f"{model.name!r} has only keypoints, so there is no tag or board to print")
