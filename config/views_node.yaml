# Every parameter of views_node, at its default. `make settings` writes this file.
/**/views_node:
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

    # Maximum linear speed of the camera. It is required if the camera moves. Unit: m/s. -1 means
    # not stated.
    speed: -1.0

    # Maximum angular speed of the camera. It is required if the camera moves. Unit: rad/s. -1 means
    # not stated.
    turn_rate: -1.0

    # Maximum linear speed of an object's origin. Unit: m/s. -1 means not stated.
    object_speed: -1.0

    # Maximum angular speed of an object. Unit: rad/s. -1 means not stated.
    object_turn_rate: -1.0

    # Time that a rolling shutter takes from its first row to its last. Each keypoint's region grows
    # by the motion in that time. It is 0 for a global shutter. Unit: s.
    readout_time: 0.0

    # Minimum distance from the camera to a keypoint. A rolling shutter needs it to turn a linear
    # speed into pixels. Unit: m. 0 means not stated.
    min_range: 0.0

    # Path of the conformal bounds from `sme calibrate`.
    calibration_file: ""

    # The image that the detector saw: raw, where K and D apply, or rectified, where P applies. With
    # auto, the name of the topic or the type of the message decides. It is one of auto, raw,
    # rectified.
    pixels: "auto"

    # What the camera's frame is when the calibration has a stereo offset or a rectifying rotation:
    # sensor, the camera's own frame; rectified, that frame turned by R; or stereo, the rectified
    # frame of the pair's reference camera. With auto, the headers and tf decide. It is one of auto,
    # sensor, rectified, stereo.
    frame_convention: "auto"

    # Maximum error of a keypoint that has neither a bound of its own nor a calibration. Unit: px. 0
    # means not stated. It can be set while the node runs.
    radius: 0.0

    # Maximum distance from a camera to an object's origin. Unit: m. 0 means no limit.
    max_range: 0.0

    # Number of an object's keypoints that may be wrong in each image. It can be set while the node
    # runs.
    max_outliers: 0

    # Maximum relative error of an object's size, such as 0.01 for a print that may be 1% off. An
    # object's own scale_error applies if it is larger. It can be set while the node runs.
    scale_error: 0.0

    # Maximum number of objects to solve in a frame. The rest are INVALID.
    max_objects: 64

    # Send each BOUNDED pose on /tf, as MODEL_INSTANCE.
    publish_tf: true

    # Text to put before the objects' frames on /tf, such as left/.
    tf_prefix: ""

    # Also bound the pose of the results' frame in each object's.
    inverse: false

    # Where a flat target's bound holds both flips and the verdict is not yes, send the pose that
    # best fits the keypoints on /tf and poses/. With false, send the bound's centre.
    best_fit: true

    # Path of a camera calibration to use in place of camera_info.
    camera_file: ""

    # The object, as MODEL or MODEL_INSTANCE, whose pose goes out on verified_pose while it is
    # proved to be within its tolerance. It can be set while the node runs.
    verified_object: ""

    # Tolerance of verified_pose along each axis. Unit: m. 0 means the model's tolerance, or no
    # limit if verified_angle_tolerance is set. It can be set while the node runs.
    verified_position_tolerance: 0.0

    # Tolerance of the orientation of verified_pose. Unit: rad. 0 means the model's tolerance, or no
    # limit if verified_position_tolerance is set. It can be set while the node runs.
    verified_angle_tolerance: 0.0

    # Maximum error of a depth reading. Depth images are used only if this is stated. Unit: m. -1
    # means not stated.
    depth_error: -1.0

    # Further error of a depth reading z, as a multiple of z.
    depth_error_linear: 0.0

    # Further error of a depth reading z, as a multiple of z squared. Unit: 1/m.
    depth_error_quadratic: 0.0

    # Maximum displacement of the depth image from the detector's image. Unit: px.
    depth_alignment: 1.0

    # Maximum distance of a keypoint behind the surface that the depth image shows. Unit: m.
    depth_occlusion: 0.0

    # Maximum distance of a keypoint in front of the surface that the depth image shows, as at a
    # thin tip or a corner of a bounding box. Unit: m.
    depth_protrusion: 0.0

    # Length of one unit of the depth image. Unit: m. 0 means 1 mm for 16-bit images and 1 m for
    # floats.
    depth_scale: 0.0

    # Maximum difference of stamps at which a depth image counts as simultaneous. Unit: s.
    depth_tolerance: 0.0

    # Path of a rig file, which describes the cameras and their errors.
    rig_file: ""

    # The frame of the results, in which tf places the camera.
    frame: ""

    # Maximum error of the camera's position in the frame of the results. Unit: m. -1 means not
    # stated.
    position_error: -1.0

    # Maximum error of the camera's orientation in the frame of the results. Unit: rad. -1 means not
    # stated.
    rotation_error: -1.0

    # Pose of the camera's optical frame, in place of the one on tf: X Y Z ROLL PITCH YAW, or X Y Z
    # QX QY QZ QW, in metres and radians.
    camera_pose: ""

    # The frame on tf that the camera's pose is stated in, such as a flange. Empty means the frame
    # of the results.
    camera_parent: ""

    # The camera's frame on tf. Empty means the frame in the detections' headers.
    optical_frame: ""

    # Maximum difference between an image's stamp and its exposure, on the clock of tf. Unit: s.
    stamp_error: 0.0

    # Maximum time between an image and the transforms that place its camera. Unit: s.
    max_transform_gap: 0.1

    # Number of earlier views to keep of each object, which must then stand still.
    keep_views: 0

    # Number of views that may be wholly wrong.
    max_bad_views: 0

    # Number of the latest keyframes from which views are kept. 0 means all since the last reset.
    window: 0

    # Distance that a camera must move before its view is a new keyframe, which may be kept. Unit:
    # m.
    keyframe_shift: 0.0

    # Maximum time that an image waits for the other cameras, for its depth and for tf. Unit: s.
    max_wait: 0.1

    # Inputs are best effort. If the diagnostics count lost messages, make one reliable:
    # qos_overrides.detections.subscription.reliability: reliable
