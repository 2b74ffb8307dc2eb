# The two cameras of TagSLAM's test_15, in the frame of cam1, as its camera_poses.yaml has them.
# The errors of cam0 are assumed, not measured. Measure your own with `sme rig`.
format: sme_ros/rig
version: 1

frame: cam1
tolerance: 0  # they are triggered together
cameras:
  cam0:
    detections: /detector_0/tags
    camera_file: cameras.yaml:cam0
    pose: {xyz: [-1.09817238, -0.18328262, 1.14966458], xyzw: [-0.00561228, 0.56285860, 0.06239024, 0.82417605]}
    position_error: 2 mm
    rotation_error: 0.1 deg
  cam1:
    detections: /detector_1/tags
    camera_file: cameras.yaml:cam1
    pose: {xyz: [0, 0, 0], rpy: [0, 0, 0]}
    position_error: 0
    rotation_error: 0
