# Every object detected in one image.

std_msgs/Header header  # the image's stamp, and the camera's optical frame (x right, y down, z forward)
Detection[] objects
