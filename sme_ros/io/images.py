"""Images, from files' bytes and from `sensor_msgs/Image` and `CompressedImage`."""

import re
import struct
from array import array
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sme_ros.arrays import one_of
from sme_ros.io.messages import Make
from sme_ros.io.text import PathLike, file_error, located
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
    "nv24": (1, 3, "YUV2BGR"),
}
"""For each encoding: the bytes of a channel, the number of channels, and the conversion."""
_RECTIFIED_WORDS = {"rect", "rectified", "rectify", "undist", "undistort", "undistorted"}
_MAX_PIXELS = 2**27
_ENOUGH_LEVELS = 64
_MAX_STRAY_PIXELS = 500

Size = tuple[int, int] | None
"""An image's width and height, if they are known."""


def is_rectified_topic(name: str) -> bool:
    """Return whether it is named as image_proc and camera drivers name rectified images."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
    return not _RECTIFIED_WORDS.isdisjoint(word.lower() for word in words)


def check_size(size: tuple[int, int], calibrated: Size) -> None:
    """Refuse an image that is too large to decode, or is not of the camera's size.

    Four corners fit almost any camera, so nothing later would show that it is the wrong one.
    """
    if calibrated and size != calibrated:
        raise InputError(
            "the image is {} x {}, but the camera was calibrated at {} x {}: a scaled, cropped or "
            "turned image needs its own calibration".format(*size, *calibrated)
        )
    if size[0] * size[1] > _MAX_PIXELS:
        limit = f"the limit of {_MAX_PIXELS // 10**6} megapixels"
        raise InputError(f"the image is {size[0]} x {size[1]}, which is over {limit}")


def read_image(path: PathLike, calibrated: Size = None) -> Image:
    """Return the 8-bit BGR pixels of a file."""
    with located(path):
        return decode_image(_contents(path), calibrated)


def read_depth_image(path: PathLike) -> NDArray[Any]:
    """Return the 16-bit counts or the floats of a PNG or a TIFF file."""
    import cv2

    with located(path):
        image = _decoded(_contents(path), cv2.IMREAD_UNCHANGED, None)
        if image.ndim != 2 or image.dtype not in (np.uint16, np.float32):
            raise InputError("this is no depth image, which has one channel of 16 bits or floats")
    return image


def to_image(message: Any, calibrated: Size = None) -> Image:
    """Return a new array of 8-bit BGR pixels, from an Image or a CompressedImage."""
    data = np.frombuffer(message.data, dtype=np.uint8)
    if not hasattr(message, "encoding"):
        return _decompressed(data, message.format, calibrated)
    name = one_of(message.encoding, "image encoding", _ENCODINGS)
    depth, channels, conversion = _ENCODINGS[name]
    height, width, step = int(message.height), int(message.width), int(message.step)
    check_size((width, height), calibrated)
    if name == "nv24":
        data, step = _interleaved_nv24(data, width, height), 3 * width
    rows = height * 3 // 2 if name in ("nv12", "nv21") else height  # Colour follows in a plane.
    if not 0 < width * channels * depth <= step or not 0 < rows * step == data.size:
        raise InputError(
            f"a {width} x {height} {name} image cannot be {data.size} bytes in rows of {step}"
        )
    pixels = data.reshape(rows, step)[:, : width * channels * depth]
    if depth == 2:
        pixels = _eight_bits(pixels.copy().view(">u2" if message.is_bigendian else "<u2"))
    return _converted(pixels.reshape(rows, width, channels), conversion, name)


def decode_image(data: NDArray[np.uint8], calibrated: Size = None) -> Image:
    """Return BGR pixels from the bytes of a PNG, a JPEG or the like."""
    import cv2

    # Detectors and calibrations see the sensor's rows, so a photograph is not turned upright.
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    image = _decoded(data, flags, calibrated)
    if image.dtype not in (np.uint8, np.uint16):
        raise InputError(f"an image must have 8 or 16 bits a channel, not {image.dtype}")
    return np.asarray(image, np.uint8) if image.dtype == np.uint8 else _eight_bits(image)


def _contents(path: PathLike) -> NDArray[np.uint8]:
    try:
        return np.frombuffer(Path(path).read_bytes(), np.uint8)
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None


def _decoded(data: NDArray[np.uint8], flags: int, calibrated: Size) -> NDArray[Any]:
    """A small file can hold a vast image, so its header is checked before it is decoded."""
    import cv2

    contents, image = bytearray(data.data), None
    with suppress(struct.error):  # OpenCV refuses a header that is cut off.
        if size := _reset_tiff(contents) or _size_in_header(contents):
            check_size(size, calibrated)
    with suppress(cv2.error):
        image = cv2.imdecode(np.frombuffer(contents, np.uint8), flags)
    if image is None:
        raise InputError("this is not an image, or it is cut off")
    check_size((image.shape[1], image.shape[0]), calibrated)
    return image


def _size_in_header(data: bytearray) -> Size:
    if data.startswith(b"\x89PNG"):
        return struct.unpack_from(">II", data, 16)
    if data.startswith(b"\xff\xd8"):
        at = 2
        while marker := re.compile(rb"\xff[\xc0-\xcf\xda-\xfe]").search(data, at):
            length, _, height, width = struct.unpack_from(">HBHH", data, marker.end())
            if marker[0][1] in set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}:  # a start of frame
                return width, height
            at = marker.end() + length
    if data.startswith(b"BM") and data[14:15] != b"\x0c":
        width, height = struct.unpack_from("<ii", data, 18)
        return width, abs(height)
    if data[8:16] == b"WEBPVP8 ":
        width, height = struct.unpack_from("<HH", data, 26)
        return width % 2**14, height % 2**14
    if data[8:16] == b"WEBPVP8X":
        width, height = (int.from_bytes(data[at : at + 3], "little") + 1 for at in (24, 27))
        return width, height
    if data[8:16] == b"WEBPVP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        return bits % 2**14 + 1, (bits >> 14) % 2**14 + 1
    if data[4:8] == b"jP  " and (at := data.find(b"ihdr")) > 0:
        return struct.unpack_from(">II", data, at + 4)[::-1]
    return None


def _reset_tiff(data: bytearray) -> Size:
    """Return a TIFF's size, and reset its orientation, which OpenCV applies whatever it is told."""
    if bytes(data[:4]) not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return None
    order = "<" if data.startswith(b"II") else ">"
    word, count_type, word_size = ("Q", "Q", 8) if b"+" in data[2:4] else ("I", "H", 4)  # BigTIFF
    (directory,) = struct.unpack_from(order + word, data, word_size)
    (count,) = struct.unpack_from(order + count_type, data, min(directory, len(data)))
    sides = {}
    for index in range(count):
        at = directory + struct.calcsize(count_type) + index * (4 + 2 * word_size)
        tag, kind = struct.unpack_from(order + "HH", data, at)
        value = order + {1: "B", 3: "H", 16: "Q"}.get(kind, "I"), data, at + 4 + word_size
        if tag == 274:
            struct.pack_into(*value, 1)
        elif tag in (256, 257):
            (sides[tag],) = struct.unpack_from(*value)
    return (sides[256], sides[257]) if len(sides) == 2 else None


def _interleaved_nv24(data: NDArray[np.uint8], width: int, height: int) -> NDArray[np.uint8]:
    """NV24 is a plane of Y, and then one of U and V in turn whose rows are twice as long."""
    if not (0 < 3 * height * width <= data.size and data.size % (3 * height) == 0):
        raise InputError(f"a {width} x {height} nv24 image cannot be {data.size} bytes")
    luma, chroma = np.split(data, [data.size // 3])
    planes = luma.reshape(height, -1, 1), chroma.reshape(height, -1, 2)
    return np.dstack(planes)[:, :width].ravel()


def _decompressed(data: NDArray[np.uint8], format: str, calibrated: Size) -> Image:
    """compressed_image_transport writes 'ENCODING; CODEC compressed ...', and leaves a mosaic."""
    try:
        image = decode_image(data, calibrated)
    except InputError as error:
        raise InputError(f"a compressed image of the format {format!r}: {error}") from None
    encoding = format.partition(";")[0].strip()
    is_grey = np.array_equal(image[..., 0], image[..., 2]) if "bayer" in encoding else False
    if is_grey and encoding in _ENCODINGS:
        return _converted(image[..., 0], _ENCODINGS[encoding][2], encoding)
    return image


def _eight_bits(pixels: NDArray[Any]) -> Image:
    """Return the highest 8 of the bits in use, or stretch the contrast if that leaves too little.

    Many cameras fill only 10 or 12 bits, and a thermal one only a narrow band. Stray pixels far
    outside the others are clipped. No others are, since clipping an edge would move it.
    """
    import cv2

    shift = max(int(pixels.max()).bit_length() - 8, 0)
    smooth = cv2.medianBlur(np.ascontiguousarray(pixels, np.uint16), 3)
    strays = min(smooth.size // 1000, _MAX_STRAY_PIXELS)
    ranks = np.cumsum(np.bincount(smooth.ravel()))
    low, high = np.searchsorted(ranks, [strays + 1, smooth.size - strays]).tolist()
    if not shift or low == high or (high - low) >> shift >= _ENOUGH_LEVELS:
        return (pixels >> shift).astype(np.uint8)
    usual = pixels[(pixels >= max(2 * low - high, 0)) & (pixels <= min(2 * high - low, 65535))]
    return np.interp(pixels, (usual.min(), usual.max()), (0, 255)).round().astype(np.uint8)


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
