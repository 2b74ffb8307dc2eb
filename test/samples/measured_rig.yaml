format: sme_ros/rig
version: 2
frame: base_link
cameras:
  camera:
    pose:
      xyz: [0.0601509, -0.0301848, 0.0498817]
      xyzw: [0.018459792, -0.006587962, 0.707021567, 0.706920319]
      parent: tool0
    position_error: 0.00213
    rotation_error: 0.00363
    measured:
      lens:
        image_width: 1280
        image_height: 720
        fx: 1008.3815027538052
        fy: 1008.3579620167613
        cx: 644.5628986571706
        cy: 355.0338568868546
        distortion_model: plumb_bob
        distortion_coefficients: [-0.10950708668718429, 0.028526023610205453, -1.5609152158076997e-05,
          -8.229790238643607e-05, -0.00607841726868627]
      radius: 0.5
      views: 20
      share: 0.9
      distances: [0.365, 0.88]
      field_angle: 0.419
      published:
        image_width: 1280
        image_height: 720
        fx: 1000.0
        fy: 1000.0
        cx: 639.5
        cy: 359.5
        distortion_model: plumb_bob
        distortion_coefficients: [-0.1, 0.02, 0.0, 0.0, 0.0]
      board: {name: board, size: 0.23584952830141512, scale: 1.0004122599423675, scale_error: 0.003420631481320508}
    speed: 1.0
    turn_rate: 3.2
