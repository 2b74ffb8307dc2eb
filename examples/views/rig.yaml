# Two simulated cameras, a quarter turn apart, that look down at a table from 0.9 m.
# These errors hold only in the simulation. A real camera's are several times larger: measure them
# with `sme rig`.
format: sme_ros/rig
version: 1

frame: base_link
object_speed: 0
object_turn_rate: 0
cameras:
  front:
    pose: {xyz: [-0.2, 0, 0.45], rpy: [-120 deg, 0, -90 deg]}  # of the optical frame: z forward
    position_error: 1 mm
    rotation_error: 0.1 deg
    camera_file: camera.yaml
  side:
    pose: {xyz: [0.6, -0.8, 0.45], rpy: [-120 deg, 0, 0]}
    position_error: 1 mm
    rotation_error: 0.1 deg
    camera_file: camera.yaml
