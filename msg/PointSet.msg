# Where a named point of an object lies, such as a grasp point.

string name
Ellipsoid position  # m, in the camera frame
