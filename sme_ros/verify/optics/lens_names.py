"""The names that other tools give to ROS's lens models."""

import re

from sme_ros.status import InputError

# A name is here only if its coefficients have the order and the meaning of OpenCV's.
_OTHER_NAMES = {
    "": ("none", "nodistortion"),
    "plumb_bob": (
        *("radtan", "radialtangential", "pinholeradtan", "brown", "brownconrady", "opencv"),
        *("radtan4", "radtan5", "plumbob"),
    ),
    "rational_polynomial": ("rational", "radtan8", "pinholeradtan8", "fullopencv"),
    "equidistant": (
        *("equi", "pinholeequi", "equidistant4", "fisheye", "opencvfisheye"),
        *("kannalabrandt", "kannalabrandt4", "kannalabrandt8", "kb4"),
    ),
}
_MODELS = {
    name: model
    for model, names in _OTHER_NAMES.items()
    for name in (model.replace("_", ""), *names)
}


def lens_model(name: str) -> str:
    """ROS's name for a lens model, in whichever spelling; empty for one with no distortion."""
    if (model := _MODELS.get(re.sub(r"[\W_]", "", name).lower())) is None:
        raise InputError(
            f"unknown distortion model {name!r}; the choices are: plumb_bob (radtan), "
            "rational_polynomial, equidistant (fisheye, Kannala-Brandt). For another, rectify "
            "the image and use rectified pixels"
        )
    return model
