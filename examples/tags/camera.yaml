# The simulated camera of photo.jpg, as ROS's camera_calibration would write it.
image_width: 1280
image_height: 720
camera_name: simulated
camera_matrix: {rows: 3, cols: 3, data: [1000, 0, 639.5, 0, 1000, 359.5, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.1, 0.02, 0, 0, 0]}
