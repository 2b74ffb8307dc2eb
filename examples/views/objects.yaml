format: sme_ros/objects
version: 1

objects:
  box:
    unit: mm
    keypoints:
      - [-80, -50, -30]
      - [80, -50, -30]
      - [80, 50, -30]
      - [-80, 50, -30]
      - [-80, -50, 30]
      - [80, -50, 30]
      - [80, 50, 30]
      - [-80, 50, 30]
    points:
      grasp: [0, 0, 30]
    tolerance: {point: grasp, metres: 0.012, degrees: 8}
