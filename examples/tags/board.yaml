# The chessboard in the simulated photographs of photographs.py. It fits on a sheet of A4.
format: sme_ros/objects
version: 1

objects:
  board:
    unit: mm
    chessboard: {inner_corners: [9, 6], square: 25}
