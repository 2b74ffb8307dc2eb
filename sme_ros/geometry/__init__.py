"""The shapes that results are given in."""

from sme_ros.geometry.ellipsoid import Ellipsoid
from sme_ros.geometry.polytope import Polytope
from sme_ros.geometry.rotation import RotationBall

__all__ = ["Ellipsoid", "Polytope", "RotationBall"]
