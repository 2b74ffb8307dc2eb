import json
import subprocess
import sys

import numpy as np
import pytest
from support.shared import ROOT

from sme_ros.cli import main
from sme_ros.io.certificates import write_certificates
from sme_ros.io.summary import Exit
from sme_ros.sets import SemialgebraicSet, bounding_box, minimum_ellipsoid, variables

SAMPLE = ROOT / "test" / "samples" / "certificates.jsonl"
POSE, PARAMETERS = 0, 1


@pytest.fixture
def verify(tmp_path, capsys):
    def verify(text):
        (tmp_path / "proof.json").write_text(text)
        exit_code = main(["verify", str(tmp_path / "proof.json"), "--json"])
        return exit_code, json.loads(capsys.readouterr().out)

    return verify


def sample(kind):
    return json.loads(SAMPLE.read_text().splitlines()[kind])


def changed(kind, trail, change):
    holder = document = sample(kind)
    *steps, last = (int(step) if step.isdigit() else step for step in trail.split("."))
    for step in ["certificate", *steps]:
        holder = holder[step]
    holder[last] = change(holder[last])
    return json.dumps(document)


def times(factor):
    return lambda value: (np.array(value) * factor).tolist()


def test_it_reports_the_bounds_that_it_proved(verify):
    exit_code, report = verify(SAMPLE.read_text())
    pose, parameters = report["certificates"]
    assert (exit_code, report["verified"], report["rejected"]) == (Exit.OK, 2, 0)
    assert pose["rotation"] == sample(POSE)["certificate"]["rotation"]
    assert parameters["intervals"] == sample(PARAMETERS)["certificate"]["intervals"]


def test_it_reads_general_sets_with_an_envelope_or_bare(verify, tmp_path):
    x, y = variables(2)
    disc = SemialgebraicSet([4 - (x - 1) ** 2 - y**2])
    certificates = minimum_ellipsoid(disc).certificate, bounding_box(disc).certificate
    with write_certificates(tmp_path / "sets.jsonl") as add:
        for certificate in certificates:
            add(certificate)
    bare = "".join(json.dumps(certificate.to_json()) + "\n" for certificate in certificates)
    for text in ((tmp_path / "sets.jsonl").read_text(), bare):
        exit_code, report = verify(text)
        ellipse, box = report["certificates"]
        assert (exit_code, ellipse["kind"], box["status"]) == (Exit.OK, "set", "BOUNDED")
        assert ellipse["ellipsoid"]["center"] == pytest.approx([1, 0], abs=1e-6)
        assert box["lower"] + box["upper"] == pytest.approx([-1, -2, 3, 2])
    assert verify(bare.replace('"onto": [0]', '"onto": [1]'))[0] == Exit.REJECTED


@pytest.mark.slow
def test_it_needs_no_solver():
    blocked = "import sys; sys.modules.update({'cvxpy': None, 'sme_ros._kernel': None})"
    script = f"{blocked}; from sme_ros.cli import main; sys.exit(main(sys.argv[1:]))"
    subprocess.run([sys.executable, "-c", script, "verify", SAMPLE], cwd=ROOT, check=True)


@pytest.mark.parametrize(
    ("kind", "trail", "change"),
    [
        (POSE, "rotation.radius", times(0.99)),
        (POSE, "rotation.center_xyzw", lambda q: q[3:] + q[:3]),
        (POSE, "positions.0.shape", times(1.02)),
        (POSE, "positions.1.center", times(1.01)),
        (POSE, "keypoints.pixels", times(1.01)),
        (POSE, "keypoints.model_points", times(1.1)),
        (POSE, "max_outliers", lambda _: 1),
        (POSE, "status", lambda _: "EMPTY"),
        (POSE, "cases", lambda _: []),
        (POSE, "keypoints", lambda _: None),
        (PARAMETERS, "ellipsoid.shape", times(1.02)),
        (PARAMETERS, "ellipsoid.center", times(1.001)),
        (PARAMETERS, "intervals.1.0", times(1.001)),
        (PARAMETERS, "cases.0.measurements.table", times([1, 1, 1.01, 1])),
        (PARAMETERS, "cases.0.measurements.table", times([1, 1, 1, 1.1])),
        (PARAMETERS, "max_outliers", lambda _: 1),
        (PARAMETERS, "status", lambda _: "EMPTY"),
        (PARAMETERS, "ellipsoid_steps", lambda _: []),
        (PARAMETERS, "steps", lambda steps: steps[:1]),
    ],
)
def test_a_tampered_certificate_is_rejected(verify, kind, trail, change):
    exit_code, report = verify(changed(kind, trail, change))
    assert (exit_code, report["rejected"]) == (Exit.REJECTED, 1)
    assert report["certificates"][0]["reason"]


def test_one_bad_certificate_among_good_ones_is_named(tmp_path, capsys):
    good, bad = json.dumps(sample(PARAMETERS)), changed(PARAMETERS, "max_outliers", lambda _: 1)
    (tmp_path / "a.jsonl").write_text(f"{good}\n\n{bad}\n{good}\n")
    assert main(["verify", str(tmp_path / "a.jsonl")]) == Exit.REJECTED
    text = capsys.readouterr().out
    assert "line 3: parameters 'cart': REJECTED" in text
    assert text.endswith("2 verified, 1 rejected\n")


def test_an_indented_certificate_is_read(verify):
    assert verify(json.dumps(sample(PARAMETERS), indent=2))[0] == Exit.OK


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "holds no certificate"),
        ("{}", "not a certificate"),
        ('{"format": "sme_ros/state"}', "where 'sme_ros/certificate' is expected"),
        ('{"format": "sme_ros/certificate", "version": 4}', "upgrade sme_ros"),
        (SAMPLE.read_text()[:-100], "line 2: not valid JSON"),
        (SAMPLE.read_text().replace('"status"', '"status": "EMPTY", "status"'), "given twice"),
    ],
    ids=["empty", "foreign", "other format", "newer", "cut off", "two values"],
)
def test_a_file_that_is_no_certificate_is_refused(verify, text, message):
    exit_code, report = verify(text)
    assert exit_code == Exit.INPUT
    assert message in report["error"]
