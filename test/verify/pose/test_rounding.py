"""The live check rounds outward under any compiler flags, and restores the caller's mode.

$CXX names the compiler. For another processor, $SME_EMULATOR names what runs its programs.
"""

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from support.scenes import random_scene
from support.shared import ROOT

from sme_ros._kernel import processor_has_avx2
from sme_ros.pose import CertificateError
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.cell_check import check_cells

COMPILER = shlex.split(os.environ.get("CXX", "c++"))
EMULATOR = shlex.split(os.environ.get("SME_EMULATOR", ""))
OUR_FLAGS = "-frounding-math -ftrapping-math"
FUSED = "-mavx2 -mfma" if processor_has_avx2() and not EMULATOR else ""
MODES = {"x86_64": (0x400, 0x800, 0xC00), "aarch64": (0x400000, 0x800000, 0xC00000)}
"""These are the values of the three directed rounding modes in fenv.h."""

needs_compiler = pytest.mark.skipif(not shutil.which(COMPILER[0]), reason="there is no compiler")


def compiled(flags, folder):
    source, headers = Path(__file__).with_name("rounding.cpp"), ROOT / "native" / "check"
    command = [*COMPILER, "-std=c++17", *flags.split(), f"-I{headers}", source, "-o", folder / "a"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def run(folder, rows):
    text = "\n".join(" ".join(map(float.hex, row)) for row in rows)
    command = [*EMULATOR, folder / "a"]
    return subprocess.run(command, input=text, capture_output=True, text=True, check=False)


@pytest.mark.slow
@needs_compiler
@pytest.mark.parametrize("flags", ["-O0", "-O3", f"-O3 -flto {FUSED} -ffp-contract=fast"])
def test_intervals_hold_the_exact_values(flags, tmp_path):
    assert compiled(f"{flags} {OUR_FLAGS}", tmp_path).returncode == 0
    random = np.random.default_rng(0)
    scales = 10.0 ** random.choice([-320, -200, -160, -8, 0, 0, 0, 30], (500, 3))
    rows = (random.standard_normal((500, 3)) * scales).tolist()
    done = run(tmp_path, rows)
    assert done.returncode == 0
    for row, line in zip(rows, done.stdout.splitlines(), strict=True):
        a, b, c = map(Fraction, row)
        *ends, _, norm = (Fraction(float.fromhex(word)) for word in line.split())
        values = a + b, a * b, c - a * b, (a + b) * (a * b - c), (a + b) / (c * c + 1)
        for value, lower, upper in zip(values, ends[::2], ends[1::2], strict=True):
            assert lower <= value <= upper
        assert ends[3] - ends[2] <= abs(a * b) / 2**52 + Fraction(5e-324)
        assert norm**2 >= a * a + b * b + c * c


@needs_compiler
@pytest.mark.parametrize("flags", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_unsafe_flags_do_not_compile(flags, tmp_path):
    assert "needs IEEE 754" in compiled(f"-E {flags} {OUR_FLAGS}", tmp_path).stderr


@pytest.mark.slow
@needs_compiler
def test_a_build_that_ignores_the_rounding_mode_refuses_to_check(tmp_path):
    assert compiled("-O3 -fno-rounding-math", tmp_path).returncode == 0
    assert "does not round upward" in run(tmp_path, [(1.0, 2.0, 3.0)]).stderr


@pytest.mark.parametrize("mode", [0, *MODES.get(platform.machine(), ())])
def test_the_module_works_in_any_mode_and_restores_it(mode):
    certificate, library = random_scene(0).enclose().certificate, ctypes.CDLL(None)
    given = certificate.keypoints, 0, certificate.model_points_bounded, MidRad
    false = replace(certificate.cells, anchor=certificate.cells.anchor + 1)
    assert library.fesetround(mode) == 0
    try:
        check_cells(certificate.cells, *given)
        assert library.fegetround() == mode
        with pytest.raises(CertificateError):
            check_cells(false, *given)
        assert library.fegetround() == mode
    finally:
        library.fesetround(0)
