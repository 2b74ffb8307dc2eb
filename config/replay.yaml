# The parameters of replay.launch.py. Any of pose_node.yaml's and sysid_node.yaml's may go here.
/**/pose_node:
  ros__parameters:
    overlay: true  # draw on the bag's images, if it has any

/**/sysid_node:
  ros__parameters:
    publish_rate: 5.0  # Hz; often enough to watch the set shrink
