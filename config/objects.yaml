# The objects that pose_node and `sme pose` know. A detection names one of them in `model`.
format: sme_ros/objects
version: 1

objects:
  # A 16 x 10 x 6 cm box, with its origin at its centre.
  box:
    unit: m  # m, cm, mm or in; also that of the points and the mesh
    keypoints:  # id: [x, y, z]
      0: [-0.08, -0.05, -0.03]
      1: [0.08, -0.05, -0.03]
      2: [0.08, 0.05, -0.03]
      3: [-0.08, 0.05, -0.03]
      4: [-0.08, -0.05, 0.03]
      5: [0.08, -0.05, 0.03]
      6: [0.08, 0.05, 0.03]
      7: [-0.08, 0.05, 0.03]
    points:  # optional; each gets an ellipsoid of its own
      grasp: [0.0, 0.0, 0.03]
    # tolerance: {point: grasp, metres: [0.005, 0.005, 0.02], degrees: 5}  # optional; docs/acting.md
    # mesh: box.stl  # optional, for RViz: a path from this file, or a package:// URI

  # A square tag of 100 mm, with its corners in the order of OpenCV's ArUco detector.
  tag:
    unit: mm
    keypoints:  # a plain list counts from 0
      - [-50, 50, 0]
      - [50, 50, 0]
      - [50, -50, 0]
      - [-50, -50, 0]

  # A bundle: tags on one rigid object, of which any may be hidden.
  # `sme pose` and tag_node find them in images, and `sme tag` prints them.
  dock:
    unit: mm
    family: 36h11
    # scale_error: 1%  # optional, for any object: how far its true size may be from this one
    tags:  # by id. Each has x right, y up and z out of its face, until it is turned
      10: {size: 60, position: [-45, 0, 0]}
      11: {size: 60, position: [45, 0, 0]}
      12: {size: 30, position: [0, 65, 0], rpy_deg: [0, 0, 0]}  # or xyzw, or rotation_vector

  # A ChArUco board, in OpenCV's frame: from its top left corner, x right, y down, z into it.
  board:
    unit: mm
    family: DICT_6X6_250
    charuco: {columns: 5, rows: 7, square: 35, marker: 22}

  # A plain chessboard. With one even and one odd count, its colours show which way up it is.
  # chessboard:
  #   unit: mm
  #   chessboard: {inner_corners: [9, 6], square: 25}

  # OpenCV's asymmetric grid of circles. The spacing is that of its rows.
  # circles:
  #   unit: mm
  #   circles: {columns: 4, rows: 11, spacing: 20, asymmetric: true}
