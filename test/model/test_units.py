import math

import pytest
from scipy import constants as c

from sme_ros.io.documents import data_document
from sme_ros.io.tables.reader import open_table
from sme_ros.model.units import si_factor
from sme_ros.status import InputError

SIZES = {
    "N": {"N": 1, "kN": 1e3, "KN": 1e3, "mN": 1e-3, "lbf": c.lbf, "kgf": c.g, "gf": c.g / 1e3},
    "N m": {
        **dict.fromkeys(["Nm", "N m", "N·m", "N-m", "N.m", "N*m", "newton metres"], 1),
        **{"mNm": 1e-3, "N cm": 0.01, "Nmm": 1e-3, "kg cm": c.g / 100, "kNm": 1e3},
        **{"oz-in": c.lbf / 16 * c.inch, "lb-ft": c.lbf * c.foot, "in lbf": c.lbf * c.inch},
    },
    "m": {"um": 1e-6, "µm": 1e-6, "inch": c.inch, "millimeters": 1e-3, "MM": 1e-3, "ft": c.foot},
    "m/s": {"ft/s": c.foot, "mph": c.mph, "km/h": c.kmh, "ms^-1": 1, "mm per second": 1e-3},
    "m/s2": {"m/s²": 1, "cm/s/s": 0.01, "m s⁻²": 1, "mm/s**2": 1e-3},
    "rad": {"rev": math.tau, "turns": math.tau, "°": c.degree, "Degrees": c.degree, "mrad": 1e-3},
    "rad/s": {"rev/s": math.tau, "RPM": math.tau / 60, "°/s": c.degree, "deg/sec": c.degree},
    "Pa": {"kPa": 1e3, "bar": c.bar, "psi": c.psi, "MPa": 1e6, "mbar": 100, "N/mm2": 1e6},
    "s": {"min": 60, "h": 3600, "msec": 1e-3, "μs": 1e-6, "nanosec": 1e-9, "Seconds": 1},
    "A": {"mA": 1e-3, "Amps": 1},
    "m3/s": {"l/min": 1e-3 / 60, "mL/s": 1e-6},
}


@pytest.mark.parametrize("kind", SIZES)
def test_sizes(kind):
    assert {unit: si_factor(unit, [kind]) for unit in SIZES[kind]} == pytest.approx(SIZES[kind])


@pytest.mark.parametrize(
    "unit",
    [
        "g",
        "G",
        "lb",
        "nm",
        "kn",
        "MN",
        "MA",
        "°C",
        "degF",
        "counts",
        "mg",
        "LB",
        "lb/in",
        "kg/cm2",
        "oz-in-s2",
        "a.u.",
        "1/min",
        "0.1 mm",
        "dB",
    ],
)
def test_what_is_unclear_is_refused(unit):
    with pytest.raises(InputError, match="unit"):
        si_factor(unit)


def value(tmp_path, name, header):
    (tmp_path / "log.csv").write_text(f"time;{header}\n0;1\n", encoding="utf-8")
    with open_table(tmp_path / "log.csv", ["time", name], column_map={name: header}) as table:
        return next(iter(table)).number(name)


@pytest.mark.parametrize(
    ("name", "header", "size"),
    [
        *[("u", header, 1e3) for header in ("F (kN)", "F_kN", "F/kN", "F, kN", "F {kN} raw")],
        *[("u", header, c.degree) for header in ("w_deg_s", "q[0] (deg)", "angleDeg", "w_dps")],
        *[("u", header, 1e-3) for header in ("tau_m_mNm", "i_in_mA", "tau_N_mm", "x [in mm]")],
        *[
            ("u", header, 1)
            for header in ("q[0]", "u(t)", "tau_g", "motor_m2", "x_h", "x_cg", "f_nl", "w_rad_s")
        ],
        ("velocity", "speed_ms", 1),
        ("force", "force_in", 1),
        ("tilt_deg", "Tilt (deg)", 1),
        ("tilt_deg", "Tilt (rad)", 1 / c.degree),
    ],
)
def test_units_in_headers(tmp_path, name, header, size):
    assert value(tmp_path, name, header) == pytest.approx(size)


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("u", "p_bar"),
        ("u", "v_ms"),
        ("u", "euler_psi"),
        ("u", "F (10^3 N)"),
        ("u", "F_lb"),
        ("force", "F (kg)"),
    ],
)
def test_doubtful_headers_are_refused(tmp_path, name, header):
    with pytest.raises(InputError, match="as-is"):
        value(tmp_path, name, header)


def test_quantities_in_documents():
    document = data_document({"a": "2 mm", "b": 0.5, "c": "1e-3", "d": "3deg"}, "rig.yaml")
    assert [document[key].quantity("m") for key in "abc"] == [0.002, 0.5, 0.001]
    with pytest.raises(InputError, match="d: the unit 'deg' cannot be converted to m"):
        document["d"].quantity("m")
