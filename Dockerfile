# docker build --build-arg DISTRO=humble -t sme_ros .
ARG DISTRO=jazzy
FROM ros:${DISTRO}-ros-base
SHELL ["/bin/bash", "-c"]
WORKDIR /workspace

COPY package.xml src/sme_ros/
RUN apt-get update \
    && rosdep update --rosdistro "$ROS_DISTRO" \
    && rosdep install --from-paths src --ignore-src -y \
    && apt-get install -y --no-install-recommends python3-pip "ros-$ROS_DISTRO-pinocchio" \
    && rm -rf /var/lib/apt/lists/*
# Bags need rosbags, which apt does not have. The system's NumPy must stay.
RUN PIP_BREAK_SYSTEM_PACKAGES=1 pip install --no-cache-dir rosbags 'numpy<2'

COPY . src/sme_ros
RUN source "/opt/ros/$ROS_DISTRO/setup.bash" && colcon build --packages-up-to sme_ros

ENTRYPOINT ["/bin/bash", "-c", "source /workspace/install/setup.bash && exec \"$@\"", "--"]
CMD ["bash"]
