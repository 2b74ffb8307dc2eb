"""Results, drawn for RViz."""

from sme_ros.ros.markers.parameters import ParameterMarkers
from sme_ros.ros.markers.poses import PoseMarkers

__all__ = ["ParameterMarkers", "PoseMarkers"]
