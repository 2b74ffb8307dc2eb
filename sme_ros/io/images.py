"""Images, to and from `sensor_msgs/Image`."""

from array import array
from typing import Any

import numpy as np

from sme_ros.arrays import one_of
from sme_ros.io.messages import Make
from sme_ros.io.pose.frames import Image
from sme_ros.status import InputError

# Bytes a pixel, and OpenCV's conversion to BGR. It names a Bayer pattern by the second row.
_ENCODINGS = {
    "bgr8": (3, None),
    "8UC3": (3, None),
    "rgb8": (3, "RGB2BGR"),
    "bgra8": (4, "BGRA2BGR"),
    "rgba8": (4, "RGBA2BGR"),
    "mono8": (1, "GRAY2BGR"),
    "8UC1": (1, "GRAY2BGR"),
    "mono16": (2, "GRAY2BGR"),
    "bayer_rggb8": (1, "BayerBG2BGR"),
    "bayer_bggr8": (1, "BayerRG2BGR"),
    "bayer_gbrg8": (1, "BayerGR2BGR"),
    "bayer_grbg8": (1, "BayerGB2BGR"),
    "uyvy": (2, "YUV2BGR_UYVY"),
    "yuv422": (2, "YUV2BGR_UYVY"),
    "yuyv": (2, "YUV2BGR_YUY2"),
    "yuv422_yuy2": (2, "YUV2BGR_YUY2"),
}


def to_image(message: Any) -> Image:
    """A new array of 8-bit BGR pixels."""
    import cv2

    depth, conversion = _ENCODINGS[one_of(message.encoding, "image encoding", _ENCODINGS)]
    height, width, step = int(message.height), int(message.width), int(message.step)
    data = np.frombuffer(message.data, dtype=np.uint8)
    if not 0 < width * depth <= step or not 0 < height * step == data.size:
        raise InputError(
            f"a {width} x {height} {message.encoding} image cannot be {data.size} bytes "
            f"in rows of {step}"
        )
    pixels = data.reshape(height, step)[:, : width * depth].reshape(height, width, depth)
    if message.encoding == "mono16":
        pixels = pixels[..., 0 if message.is_bigendian else 1]
    if conversion is None:
        return pixels.copy()
    try:
        return np.asarray(cv2.cvtColor(pixels, getattr(cv2, f"COLOR_{conversion}")), np.uint8)
    except cv2.error:
        raise InputError(f"a {message.encoding} image cannot be {width} x {height}") from None


def image_message(make: Make, header: Any, image: Image) -> Any:
    height, width, _ = image.shape
    return make(
        "sensor_msgs/msg/Image",
        header=header,
        height=height,
        width=width,
        encoding="bgr8",
        is_bigendian=0,
        step=3 * width,
        data=array("B", image.tobytes()),  # rclpy checks any other sequence byte by byte.
    )
