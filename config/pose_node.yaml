# Every parameter of pose_node, at its default. Those marked * can be set while it runs.
/**/pose_node:
  ros__parameters:
    objects_file: ""      # path of the object models; start from objects.yaml
    tag: ""               # tags that need no objects file: family and size in m, as in "36h11:0.08"
    pixels: auto          # the image that the detector saw: raw (K and D) or rectified (P).
                          # auto is rectified for apriltag_msgs, and otherwise raw

    # A keypoint's bound is its own, else its model's calibration, else this radius.
    calibration_file: ""  # from `sme calibrate`; the topic conformal_bounds replaces its entries
    radius: 0.0           # * px; 0 for none

    max_range: 0.0        # m; no object is further than this. 0 for no limit
    max_outliers: 0       # * the bounds hold even if this many keypoints of an object are wrong

    effort: realtime      # * or tight: smaller bounds, more slowly
    method: default       # or, slower and for comparison: moments, grcc, grcc-ball, ransag
    solver: native        # or clarabel, scs, mosek, which need cvxpy
    deadline: 0.0         # * s for each object, after which its best bound goes out; 0 for none
    workers: 0            # solver processes; 0 for one a core, up to 4
    max_objects: 64       # solved in a frame; any more are INVALID

    publish_tf: true      # each BOUNDED centre, as the frame MODEL_INSTANCE
    tf_prefix: ""         # put before those names, as in "left/"
    inverse: false        # also bound the camera's pose in each object's frame
    overlay: false        # draw the bounds on `image`, and publish that as `overlay`

    # Inputs are best effort. To change that:
    # qos_overrides.detections.subscription.reliability: reliable
