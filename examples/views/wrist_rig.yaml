# The wrist camera of ROS-Industrial's test_set_10x10. Its pose on the flange and its focal
# lengths are a least-squares fit to those same photographs, so they are not the truth. The errors are
# assumed, and `sme rig` finds larger ones for this camera. Measure your own with it.
format: sme_ros/rig
version: 1

frame: base_link
cameras:
  wrist:
    camera_file: wrist_camera.yaml
    poses_file: flange.csv
    pose: {xyz: [-0.08054, 0.02143, 0.08717], rpy: [0.04721, 0.00741, -1.56182]}
    position_error: 4 mm
    rotation_error: 0.5 deg
