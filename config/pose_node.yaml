# Every parameter of pose_node, at its default. `make settings` writes this file.
/**/pose_node:
  ros__parameters:
    # Path of the object models, with any bundles and boards.
    objects_file: ""

    # Tags that need no objects file, as a family and a size in metres: 36h11:0.08.
    tag: ""

    # How much time to spend on making the bound smaller. It is one of realtime, tight. It can be
    # set while the node runs.
    effort: "realtime"

    # The solver for semidefinite programs. All but the native one need cvxpy. It is one of native,
    # clarabel, scs, mosek.
    solver: "native"

    # Time after which a search stops and returns the best verified bound so far. Unit: s. 0 means
    # no deadline. It can be set while the node runs.
    deadline: 0.0

    # Path of the conformal bounds from `sme calibrate`.
    calibration_file: ""

    # The image that the detector saw: raw, where K and D apply, or rectified, where P applies. With
    # auto, the name of the topic or the type of the message decides. It is one of auto, raw,
    # rectified.
    pixels: "auto"

    # Maximum error of a keypoint that has neither a bound of its own nor a calibration. Unit: px. 0
    # means not stated. It can be set while the node runs.
    radius: 0.0

    # Maximum distance from a camera to an object's origin. Unit: m. 0 means no limit.
    max_range: 0.0

    # Number of an object's keypoints that may be wrong in each image. It can be set while the node
    # runs.
    max_outliers: 0

    # Maximum number of objects to solve in a frame. The rest are INVALID.
    max_objects: 64

    # Send each BOUNDED pose on /tf, as MODEL_INSTANCE.
    publish_tf: true

    # Text to put before the objects' frames on /tf, such as left/.
    tf_prefix: ""

    # Also bound the pose of the results' frame in each object's.
    inverse: false

    # The search for proofs. All but the default are slower, and are meant for comparison. It is one
    # of default, moments, grcc, grcc-ball, ransag.
    method: "default"

    # Number of solver processes. 0 means one for each core, up to 4.
    workers: 0

    # Draw the bounds on `image`, and publish that as `overlay`.
    overlay: false

    # Inputs are best effort. If the diagnostics count lost messages, make one reliable:
    # qos_overrides.detections.subscription.reliability: reliable
