"""Image files and messages: orientation, depth of bits, formats, and limits on their size."""

import io
import logging
import struct
import zlib
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from PIL import Image

from sme_ros.io import images
from sme_ros.io.images import is_rectified_topic, read_depth_image, read_image, to_image
from sme_ros.io.pose.image_files import holds_images, read_image_frames
from sme_ros.pose import Camera, InputError
from sme_ros.pose.tags import tag_model

RAMP = (np.arange(48 * 64).reshape(48, 64) % 251).astype(np.uint8)
SMOOTH = np.linspace(0, 1, 120 * 160).reshape(120, 160)


def frames(path):
    camera = Camera.raw([[60, 0, 32], [0, 60, 24], [0, 0, 1]])
    return list(read_image_frames([path], camera, {"tag": tag_model("36h11:0.1")}))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["tif", "png", "webp"])
def test_a_photograph_is_read_as_the_sensor_saw_it(tmp_path, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    tagged = {"tiffinfo": {274: orientation}} if suffix == "tif" else {"exif": exif.tobytes()}
    Image.fromarray(RAMP).save(path := tmp_path / f"a.{suffix}", lossless=True, **tagged)
    assert (read_image(path, (64, 48))[..., 0] == RAMP).all()


@pytest.mark.parametrize("order", ["<", ">"])
def test_so_is_a_depth_image_in_either_byte_order(tmp_path, order):
    depths = 200 * RAMP.astype(np.uint16)
    Image.fromarray(depths.astype(f"{order}u2")).save(tmp_path / "a.tif", tiffinfo={274: 3})
    assert (read_depth_image(tmp_path / "a.tif") == depths).all()


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp", ".tif", ".webp", ".lossy.webp", ".jp2"])
def test_an_image_of_another_size_is_refused_before_it_is_decoded(tmp_path, monkeypatch, suffix):
    quality = [cv2.IMWRITE_WEBP_QUALITY, 50] if "lossy" in suffix else []
    cv2.imwrite(str(path := tmp_path / f"a{suffix}"), RAMP, quality)
    assert read_image(path, (64, 48)).shape == (48, 64, 3)
    monkeypatch.setattr(cv2, "imdecode", None)
    with pytest.raises(InputError, match="is 64 x 48, but the camera was calibrated at 48 x 64"):
        read_image(path, (48, 64))


def test_a_jpegs_thumbnail_is_not_taken_for_the_image():
    thumbnail, whole = (cv2.imencode(".jpg", each)[1].tobytes() for each in (RAMP[:8, :8], RAMP))
    data = whole[:2] + b"\xff\xe1" + struct.pack(">H", len(thumbnail) + 2) + thumbnail + whole[2:]
    assert images.decode_image(np.frombuffer(data, np.uint8), (64, 48)).shape == (48, 64, 3)


def test_a_vast_image_is_refused_from_its_header(tmp_path):
    header = b"IHDR" + struct.pack(">IIBBBBB", 30_000, 40_000, 1, 0, 0, 0, 0)
    data = b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header))
    (path := tmp_path / "a.png").write_bytes(data)
    message = SimpleNamespace(format="png", data=data)
    for read in (
        lambda: read_image(path),
        lambda: read_depth_image(path),
        lambda: to_image(message),
    ):
        with pytest.raises(InputError, match="30000 x 40000, which is over the limit"):
            read()


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF", "BMP", "WEBP"])
def test_a_damaged_header_gives_an_image_or_a_refusal(format):
    Image.fromarray(RAMP).save(stream := io.BytesIO(), format)
    rng, refused = np.random.default_rng(0), 0
    for length in [*range(40), *[None] * 60]:
        data = np.frombuffer(stream.getvalue(), np.uint8)[:length].copy()
        if length is None:
            data[rng.integers(0, 120, 3)] = rng.integers(0, 256, 3)
        try:
            assert images.decode_image(data, (64, 48)).shape == (48, 64, 3)
        except InputError:
            refused += 1
    assert refused >= 40


@pytest.mark.parametrize(("low", "high"), [(0, 1023), (7830, 8260), (30_000, 30_100), (0, 65_535)])
@pytest.mark.parametrize("strays", [[], [(5, 5)], [(9, slice(None))], [(slice(3), slice(3))]])
def test_sixteen_bits_keep_their_contrast_and_stay_linear(low, high, strays):
    pixels, is_usual = np.rint(low + (high - low) * SMOOTH).astype("<u2"), np.ones((120, 160), bool)
    for place in strays:
        pixels[place], is_usual[place] = 65_535, False
    layout = {"width": 160, "height": 120, "step": 320, "is_bigendian": 0}
    grey = to_image(SimpleNamespace(encoding="mono16", data=pixels.tobytes(), **layout))[..., 0]
    assert np.abs(grey - 255 * SMOOTH)[is_usual].max() < 2


@pytest.mark.parametrize("padding", [0, 4])
def test_nv24(padding):
    bgr = np.dstack([RAMP, RAMP[::-1], RAMP[:, ::-1]]) // 2 + 60
    yuv = np.pad(cv2.cvtColor(bgr, cv2.COLOR_BGR2YUV), ((0, 0), (0, padding), (0, 0)))
    layout = {"encoding": "nv24", "width": 64, "height": 48, "step": 64 + padding}
    data = yuv[..., 0].tobytes() + yuv[..., 1:].tobytes()
    assert np.abs(to_image(SimpleNamespace(data=data, **layout)) - bgr.astype(int)).max() <= 2
    with pytest.raises(InputError, match="cannot be"):
        to_image(SimpleNamespace(data=data[:-1], **layout))


def test_a_calibration_without_a_size_is_held_to_the_images_centre(tmp_path):
    cv2.imwrite(str(tmp_path / "1.png"), RAMP)
    cv2.imwrite(str(tmp_path / "2.png"), cv2.resize(RAMP, (128, 96)))
    same, larger = (frame.camera.warnings for frame in frames(tmp_path))
    assert not same
    assert "far from the centre of its 128 x 96 image" in larger[0]


def test_the_names_of_rectified_images():
    names = "color/image_undistorted", "cam0/undistort/image", "/imageRect", "left/rect0/image"
    assert all(map(is_rectified_topic, names))
    assert not any(map(is_rectified_topic, ["image_distorted", "/correct/image", "unrectified"]))


def test_formats_that_are_not_read_are_named(tmp_path, caplog):
    for name in ("b.HEIC", "c.h264", "notes.txt"):
        (tmp_path / name).write_bytes(b"\0")
    for path in (tmp_path, tmp_path / "b.HEIC", tmp_path / "c.h264"):
        assert holds_images(path)
        with pytest.raises(InputError, match=r"cannot read (b.HEIC|c.h264).*\.png.*\.mp4"):
            frames(path)
    cv2.imwrite(str(tmp_path / "a.png"), RAMP)
    with caplog.at_level(logging.WARNING):
        assert len(frames(tmp_path)) == 1
    assert "skipped b.HEIC, c.h264:" in caplog.text


def test_a_video_of_variable_rate_draws_no_warning_but_a_cut_one_does(tmp_path, caplog):
    path = tmp_path / "clip.mkv"
    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), 20, (64, 48))
    for _ in range(40):
        video.write(np.dstack([RAMP] * 3))
    video.release()
    data = path.read_bytes()
    # A shorter DefaultDuration is what a video has whose frames often come late.
    period = b"\x23\xe3\x83\x84"
    nominal, faster = (period + struct.pack(">I", ns) for ns in (50_000_000, 20_000_000))
    path.write_bytes(data.replace(nominal, faster))
    assert cv2.VideoCapture(str(path)).get(cv2.CAP_PROP_FRAME_COUNT) > len(frames(path)) == 40
    assert not caplog.text
    path.write_bytes(data[: len(data) // 2])
    assert len(frames(path)) < 25
    assert "of the 40 frames" in caplog.text
