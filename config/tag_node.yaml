# Every parameter of tag_node, at its default. `make settings` writes this file.
/**/tag_node:
  ros__parameters:
    # Path of the object models, with any bundles and boards.
    objects_file: ""

    # Tags that need no objects file, as a family and a size in metres: 36h11:0.08.
    tag: ""

    # Inputs are best effort. If the diagnostics count lost messages, make one reliable:
    # qos_overrides.image.subscription.reliability: reliable
