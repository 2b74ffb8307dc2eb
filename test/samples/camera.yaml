image_width: 640
image_height: 480
camera_name: simulated
camera_matrix:
  rows: 3
  cols: 3
  data: [520.5, 0, 319.5, 0, 521.5, 239.5, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.1, 0.02, 0.001, -0.002, 0]
