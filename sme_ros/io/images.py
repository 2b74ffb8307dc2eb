"""Images, from files' bytes and from `sensor_msgs/Image` and `CompressedImage`."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sme_ros.arrays import one_of
from sme_ros.io.messages import Make
from sme_ros.status import InputError

Image = NDArray[np.uint8]

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"

# Channels, and OpenCV's conversion to BGR. It names a Bayer pattern by the second row.
_LAYOUTS = {
    "bgr{}": (3, None),
    "rgb{}": (3, "RGB2BGR"),
    "bgra{}": (4, "BGRA2BGR"),
    "rgba{}": (4, "RGBA2BGR"),
    "mono{}": (1, "GRAY2BGR"),
    "{}UC1": (1, "GRAY2BGR"),
    "{}UC3": (3, None),
    "{}UC4": (4, "BGRA2BGR"),
    "bayer_rggb{}": (1, "BayerBG2BGR"),
    "bayer_bggr{}": (1, "BayerRG2BGR"),
    "bayer_gbrg{}": (1, "BayerGR2BGR"),
    "bayer_grbg{}": (1, "BayerGB2BGR"),
}
_ENCODINGS = {
    **{name.format(8 * n): (n, *layout) for n in (1, 2) for name, layout in _LAYOUTS.items()},
    **dict.fromkeys(("uyvy", "yuv422"), (1, 2, "YUV2BGR_UYVY")),
    **dict.fromkeys(("yuyv", "yuv422_yuy2"), (1, 2, "YUV2BGR_YUY2")),
    **{name: (1, 1, f"YUV2BGR_{name.upper()}") for name in ("nv12", "nv21")},
}
"""Bytes a channel, channels, and the conversion."""


def is_rectified_topic(name: str) -> bool:
    """Whether it is named as image_proc and camera drivers name rectified images."""
    return not {"rect", "rectified"}.isdisjoint(name.replace("/", "_").split("_"))


def to_image(message: Any) -> Image:
    """A new array of 8-bit BGR pixels, from an Image or a CompressedImage."""
    data = np.frombuffer(message.data, dtype=np.uint8)
    if not hasattr(message, "encoding"):
        return _decompressed(data, message.format)
    name = one_of(message.encoding, "image encoding", _ENCODINGS)
    depth, channels, conversion = _ENCODINGS[name]
    height, width, step = int(message.height), int(message.width), int(message.step)
    rows = height * 3 // 2 if name.startswith("nv") else height  # Their colour follows in a plane.
    if not 0 < width * channels * depth <= step or not 0 < rows * step == data.size:
        raise InputError(
            f"a {width} x {height} {name} image cannot be {data.size} bytes in rows of {step}"
        )
    pixels = data.reshape(rows, step)[:, : width * channels * depth]
    if depth == 2:
        pixels = _eight_bits(pixels.copy().view(">u2" if message.is_bigendian else "<u2"))
    return _converted(pixels.reshape(rows, width, channels), conversion, name)


def decode_image(data: NDArray[np.uint8]) -> Image:
    """BGR pixels from the bytes of a PNG, a JPEG or the like."""
    import cv2

    # Detectors and calibrations see the sensor's rows, so a photograph is not turned upright.
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(data, flags)
    except cv2.error:
        image = None
    if image is None:
        raise InputError("this is not an image, or it is cut off")
    if image.dtype not in (np.uint8, np.uint16):
        raise InputError(f"an image must have 8 or 16 bits a channel, not {image.dtype}")
    return np.asarray(image, np.uint8) if image.dtype == np.uint8 else _eight_bits(image)


def _decompressed(data: NDArray[np.uint8], format: str) -> Image:
    """compressed_image_transport writes 'ENCODING; CODEC compressed ...', and leaves a mosaic."""
    try:
        image = decode_image(data)
    except InputError as error:
        raise InputError(f"a compressed image of the format {format!r}: {error}") from None
    encoding = format.partition(";")[0].strip()
    is_grey = np.array_equal(image[..., 0], image[..., 2]) if "bayer" in encoding else False
    if is_grey and encoding in _ENCODINGS:
        return _converted(image[..., 0], _ENCODINGS[encoding][2], encoding)
    return image


def _eight_bits(pixels: NDArray[Any]) -> Image:
    """The highest 8 of the bits in use: many cameras fill only the lower 10 or 12 of 16."""
    return (pixels >> max(int(pixels.max()).bit_length() - 8, 0)).astype(np.uint8)


def _converted(pixels: Image, conversion: str | None, encoding: str) -> Image:
    import cv2

    if conversion is None:
        return pixels.copy()
    try:
        return np.asarray(cv2.cvtColor(pixels, getattr(cv2, f"COLOR_{conversion}")), np.uint8)
    except cv2.error:
        height, width = pixels.shape[:2]
        raise InputError(f"a {encoding} image cannot be {width} x {height}") from None


def image_message(make: Make, header: Any, image: Image) -> Any:
    height, width, _ = image.shape
    return make(
        IMAGE,
        header=header,
        height=height,
        width=width,
        encoding="bgr8",
        is_bigendian=0,
        step=3 * width,
        data=array("B", image.tobytes()),  # rclpy checks any other sequence byte by byte.
    )
