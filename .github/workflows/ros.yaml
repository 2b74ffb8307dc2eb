# Builds and tests the package on ROS 2 from apt. This workflow has not been run yet.
name: ROS distributions
on: [push, pull_request]

jobs:
  colcon:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy]
    steps:
      - uses: actions/checkout@v4
      - name: rosdep and colcon build
        run: docker build --build-arg DISTRO=${{ matrix.distro }} -t sme_ros .
      - name: colcon test
        run: >
          docker run --rm --network none sme_ros
          colcon test --event-handlers console_direct+ --return-code-on-test-failure
      - name: ros2 launch
        run: |
          docker run --rm --network none --workdir /workspace/src/sme_ros sme_ros bash -ec '
            sme demo
            timeout --signal INT 30 ros2 launch sme_ros replay.launch.py bag:=out/demo rviz:=false \
              objects_file:=config/objects.yaml model_file:=config/pendulum.yaml &
            timeout 25 ros2 topic echo --once /pose_sets sme_ros/msg/PoseSets'
