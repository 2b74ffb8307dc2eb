image_width: 640
image_height: 480
camera_matrix: [540.348, 0, 324.691, 0, 543.128, 215.121, 0, 0, 1]
distortion_coefficients: []
