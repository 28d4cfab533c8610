"""`raimd geometry` and `evaluate_geometry`: reference figures, bad files and degenerate skies."""

import json

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from drivers.errors import RaimdError, UsageError
from monitor.cli.main import main
from monitor.integrity.methods import MODULES
from monitor.study.geometry.evaluate import evaluate_geometry
from tests.support.command import raimd
from tests.support.geometries import random_geometry
from tests.support.needs import shared_file

REFERENCES = [
    "araim-worked-example",
    "constellation-faults",
    "dual-faults",
    "eop-faults",
    "seven-gps",
    "thirty-satellites",
    "two-systems",
]
TOLERANCES = {"risk": 0.02, "risk_least_squares": 0.02, "hypotheses": 0}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "sky.json"
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    return save


@pytest.fixture
def command(capsys):
    def run(*arguments):
        return main(["geometry", *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_figures_are_met(name):
    path = shared_file(f"geometries/{name}.json")
    for method, expected in json.loads(path.with_suffix(".expected.json").read_text()).items():
        found = evaluate_geometry(path, method).as_dict()
        for key, value in expected.items():
            better = method.endswith("do") and key in ("risk", "protection_level_m") and found[key] < value
            assert better or found[key] == pytest.approx(value, rel=TOLERANCES.get(key, 1e-3), abs=0), method


@pytest.mark.parametrize("method", ["ib-ls", "ib-odo", "ib-mdo"])
def test_weights_bear_out_the_level_when_every_subset_is_refitted(method):
    geometry = random_geometry(7, (9,), each={"bias_m": 0.5, "sigma_accuracy_m": 0.7})
    result = evaluate_geometry(geometry, method)
    azimuth, elevation, sigma = (
        np.array([each[key] for each in geometry["satellites"]])
        for key in ("azimuth_deg", "elevation_deg", "sigma_m")
    )
    azimuth, elevation, weights = np.radians(azimuth), np.radians(elevation), np.array(result.weights)
    design = np.c_[
        -np.cos(elevation) * np.sin(azimuth),
        -np.cos(elevation) * np.cos(azimuth),
        -np.sin(elevation),
        np.ones(9),
    ]
    np.testing.assert_allclose(weights @ design, [0, 0, 1, 0], atol=1e-9)
    assert result.sigma_m == pytest.approx(np.linalg.norm(weights * sigma))
    risk = 2 * ndtr((0.5 * np.abs(weights).sum() - result.protection_level_m) / result.sigma_m)
    for kept in 1 - np.eye(9):
        tolerant = np.linalg.pinv(design * (kept / sigma)[:, None])[2] / sigma
        reach = -ndtri(4e-6 / 18) * 0.7 * np.linalg.norm(weights - tolerant) + 0.5 * np.abs(tolerant).sum()
        risk += 1e-5 * ndtr((reach - result.protection_level_m) / np.linalg.norm(tolerant * sigma))
    assert 0.99 < risk / (1e-7 - result.p_unmonitored) < 1.0002


@pytest.mark.parametrize("method", MODULES)
def test_risk_at_the_level_is_the_budget(method):
    geometry = random_geometry(8, (7,))
    result = evaluate_geometry(geometry, method)
    at_level = evaluate_geometry({**geometry, "alert_limit_m": result.protection_level_m}, method)
    assert 0.98 < (at_level.risk + at_level.p_unmonitored) / 1e-7 < 1.001


def test_command_prints_one_json_object(saved):
    path = saved(random_geometry(0))
    done = raimd("geometry", path, "--method", "ib-ls", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    printed = json.loads(done.stdout)
    assert printed["protection_level_m"] == evaluate_geometry(path, "ib-ls").protection_level_m
    assert (printed["hypotheses"], len(printed["weights"])) == (11, 11)


@pytest.mark.parametrize(
    ("settings", "cure"), [({"counts": (4,)}, "add satellites"), ({"max_faults": 0}, "max_faults")]
)
def test_no_method_gives_a_level_when_too_much_is_unmonitored(saved, command, settings, cure):
    status, output, _ = command(saved(random_geometry(0, **settings)), "--method", "all", "--json")
    assert status == 0 and "NaN" not in output and "Infinity" not in output
    for result in json.loads(output)["methods"].values():
        assert {value for key, value in result.items() if "level" in key or key == "weights"} == {None}
        assert cure in " ".join(result["notes"])


def test_unsupported_setting_is_refused_alone_and_shown_in_a_comparison(saved, command):
    path = saved(random_geometry(0, each={"bias_m": 0.5}))
    assert command(path, "--method", "dire-ls") == (2, "", "raimd: dire-ls cannot support nominal biases\n")
    status, output, _ = command(path, "--method", "ib-ls", "--method", "dire-ls")
    rows = {line.split()[0]: line for line in output.splitlines() if line}
    assert status == 0 and "cannot support nominal biases" in rows["dire-ls"]
    assert f"{evaluate_geometry(path, 'ib-ls').protection_level_m:.2f}" in rows["ib-ls"]


def test_direct_risk_of_a_shifted_estimator_warns_of_faults_on_several_satellites():
    geometry = random_geometry(0, p_eop={"G": 1e-4})
    assert "not bounds" in evaluate_geometry(geometry, "dire-odo").notes[0]
    assert not evaluate_geometry(geometry, "dire-ls").notes
    assert not evaluate_geometry(random_geometry(0), "dire-odo").notes


def test_prior_of_an_absent_system_is_pointed_out():
    assert "priors of R have no effect" in evaluate_geometry(random_geometry(0, p_eop={"R": 1e-4})).notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (random_geometry(0, alert_limit=3), "unknown field `alert_limit`"),
        (random_geometry(0, each={"sigma": 1}), r"unknown field `sigma` - at `satellites\[0\]`"),
        (random_geometry(0, each={"sigma_m": 0}), r"satellites\[0\].sigma_m"),
        (random_geometry(0, each={"residual_m": float("nan")}), "residual_m"),
        (random_geometry(0, each={"elevation_deg": "forty"}), "got `str`"),
        (random_geometry(0, each={"id": "G01"}), "G01 appears twice"),
        (random_geometry(0, each={"id": "G\x1b[2J"}), r"satellites\[0\].id"),
        (random_geometry(0, p_constellation={"GPS": 1e-4}), "keyed by system letter"),
        (random_geometry(0, p_eop={"GPS": 1e-4}), "not each has a satellite"),
        (random_geometry(0, (40,), max_faults=3), "more than 10,000 hypotheses"),
        (random_geometry(0, (60, 60)), "length <= 100"),
        ('{"max_faults": 1, "max_faults": 2}', "appears twice"),
        ('{"satellites": [,,]}', "line 1, column"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        ("[]", "Expected `object`"),
        ("", "not JSON"),
    ],
)
def test_bad_file_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(UsageError, match=cause):
        evaluate_geometry(saved(content))


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        (random_geometry(0, ()), "at least 4 satellites; the geometry has 0"),
        (random_geometry(0, (2, 2)), "at least 5 satellites"),
        (random_geometry(0, each={"elevation_deg": 30}), "cannot tell height from the clocks"),
    ],
)
def test_degenerate_sky_is_explained(geometry, cause):
    with pytest.raises(RaimdError, match=cause):
        evaluate_geometry(geometry)


def test_windows_file_and_numpy_mapping_give_the_same_result(tmp_path):
    geometry = random_geometry(0)
    (path := tmp_path / "sky.json").write_text(
        json.dumps({**geometry, "max_faults": 1.0}, indent=1), "utf-16", newline="\r\n"
    )
    assert evaluate_geometry(path) == evaluate_geometry({**geometry, "max_faults": np.int64(1)})


def test_plot_has_two_panels_for_each_method(saved, command, tmp_path):
    path, picture = saved(random_geometry(0, (6,), each={"residual_m": 1})), tmp_path / "sky.svg"
    methods = ["ib-odo", "dire-odo", "rb", "fs", "bayes"]
    assert command(path, *(f"--method={name}" for name in methods), "--plot", picture)[0] == 0
    drawing = picture.read_text()
    assert all(f"{name}: level" in drawing for name in methods)
    assert drawing.count("<!-- parity space -->") == 5


@pytest.mark.parametrize(
    ("option", "cause"), [("--method=best", "choose from ib-ls"), ("--plot=sky.doc", ".png")]
)
def test_wrong_option_gives_one_line(saved, command, option, cause):
    status, output, error = command(saved(random_geometry(0)), option)
    assert (status, output, error.count("\n")) == (2, "", 1) and cause in error
