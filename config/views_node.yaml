# Every parameter of views_node, at its default. Those marked * can be set while it runs.
/**/views_node:
  ros__parameters:
    # One camera, which /tf places. -1 is "not stated": the two errors must be.
    frame: ""             # of the results, such as base_link
    position_error: -1.0  # m; the true optical centre is within this of where /tf has it
    rotation_error: -1.0  # rad; likewise its orientation
    speed: -1.0           # m/s; the camera's greatest, if it moves
    turn_rate: -1.0       # rad/s; likewise

    rig_file: ""          # in place of those: several cameras, fixed poses or depth (docs/views.md)
    max_wait: 0.1         # s that an image waits for other cameras, for its depth and for /tf

    # A still object, seen over time. The service ~/reset forgets its views.
    keep_views: 0         # earlier views to keep of each object
    keyframe_shift: 0.0   # m that a camera must move before a view may be kept
    window: 0             # keep views only from this many of the latest keyframes; 0 for all
    max_bad_views: 0      # the bounds hold even if this many views are wrong

    # The rest are as in pose_node.yaml.
    objects_file: ""
    tag: ""
    pixels: auto
    calibration_file: ""
    radius: 0.0           # *
    max_range: 0.0        # from each camera
    max_outliers: 0       # * for each view; the bounds tolerate the sum, wherever they fall
    effort: realtime      # *
    solver: native        # no other takes views
    deadline: 0.0         # *
    max_objects: 64       # solved in a frame, and remembered
    publish_tf: true
    tf_prefix: ""
    inverse: false        # also bound the pose of `frame` in each object's frame
