# The ChArUco board in the photographs of ros-industrial/industrial_calibration.
format: sme_ros/objects
version: 1

objects:
  board:
    unit: mm
    family: DICT_6X6_250
    charuco: {columns: 5, rows: 7, square: 36.195, marker: 18.256}
