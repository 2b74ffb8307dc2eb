# Every parameter of tag_node, at its default. Give pose_node the same values.
/**/tag_node:
  ros__parameters:
    tag: ""           # every tag of a family, and its size in m, as in "36h11:0.08"
    objects_file: ""  # bundles and ChArUco boards; start from objects.yaml

    # Images are best effort. If the diagnostics count lost ones, and the camera is reliable:
    # qos_overrides.image.subscription.reliability: reliable
