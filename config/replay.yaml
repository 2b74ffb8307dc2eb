# What replay.launch.py sets. Its params_file and its other arguments override this.
# The player is reliable, so the inputs can be: best effort would lose large images.
/**/pose_node:
  ros__parameters:
    overlay: true  # draw on the bag's images, if it has any
    qos_overrides.image.subscription.reliability: reliable
    qos_overrides.camera_info.subscription.reliability: reliable
    qos_overrides.detections.subscription.reliability: reliable

/**/sysid_node:
  ros__parameters:
    publish_rate: 5.0  # Hz; often enough to watch the set shrink
