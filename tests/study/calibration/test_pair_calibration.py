"""`raimd calibrate --base` on the Santo Domingo pair, and its fit on errors of a known size."""

import gzip
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.errors import RaimdError
from monitor.cli.main import main
from monitor.settings.loading import load_settings
from monitor.study.calibration.base.fitting import calibrated_pair
from monitor.study.calibration.base.samples import FIELDS
from monitor.study.calibration.writing import is_calibration
from tests.support.needs import shared_file

SETTINGS = load_settings(None, {}, environment={})
ORIGIN_M = np.array([4.2e6, 0.7e6, 4.7e6])
SAMPLER = SimpleNamespace(origin_m=ORIGIN_M, positions_m=np.array([ORIGIN_M]), changes=0, baseline_m=900.0)


def drawn(sigma_m, factor, seed, epochs=300):
    """Twelve satellites, with clocks and an antenna 3 m from the origin to be found."""
    rng, samples = np.random.default_rng(seed), np.zeros(epochs * 12, FIELDS)
    epoch, number = np.divmod(np.arange(len(samples)), 12)
    samples["gps_s"], samples["clock"], samples["signal"] = 300.0 * epoch, epoch, number
    samples["satellite"] = [f"G{each + 1:02}" for each in number]
    samples["elevation_rad"], samples["slope"] = (
        rng.uniform(0.2, 1.5, len(samples)),
        rng.normal(size=(len(samples), 3)),
    )
    samples["own_m2"], samples["rest_m2"] = sigma_m**2, (sigma_m / 4) ** 2
    samples["value_m"] = (
        samples["slope"] @ [3, 0, 0] + 1e3 * epoch + factor * rng.normal(0, sigma_m, len(samples))
    )
    return samples


@pytest.mark.parametrize(("code", "carrier"), [(0.5, 1.5), (2.0, 0.5)])
def test_the_factors_bound_errors_of_a_known_size_and_a_fault_does_not_widen_them(code, carrier):
    codes = drawn(1.0, code, 1)
    codes["value_m"][500:560:12] += 80
    found = calibrated_pair(SETTINGS, SAMPLER, codes, drawn(0.02, carrier, 2))
    assert 0.97 * code <= found.fitted.code_factor <= 1.4 * code
    assert 0.97 * carrier <= found.fitted.carrier_floor_m / SETTINGS.base.carrier_floor_m <= 1.4 * carrier
    assert found.code.faulty[500:560:12].all()


def test_carriers_that_say_that_the_antenna_moves_are_refused():
    with pytest.raises(RaimdError, match="moves"):
        calibrated_pair(SETTINGS, SAMPLER, drawn(1.0, 1.0, 1), drawn(0.02, 30.0, 2))


def arguments(pair, base="base.obs.gz"):
    rover, navigation = (shared_file(f"pairs/{pair}/{name}") for name in ("rover.obs.gz", "base.nav.gz"))
    return [
        "calibrate",
        str(rover),
        "--nav",
        str(navigation),
        "--base",
        str(shared_file(f"pairs/santodomingo/{base}")),
    ]


def test_a_real_pair_gives_a_settings_file_and_its_own_place(tmp_path, capsys):
    out = tmp_path / "pair.toml"
    command, rover = arguments("santodomingo"), tmp_path / "rover.obs"
    rover.write_bytes(gzip.decompress(Path(command[1]).read_bytes()).partition(b"> 2022 02 25 15 20")[0])
    assert not main(["calibrate", str(rover), *command[2:], "--out", str(out)])
    fitted = load_settings(out, {}, environment={}).base
    assert 0.3 <= fitted.code_factor <= 1.5 and fitted.glonass_bias_sigma_m < 1.5
    assert "errors" in tomllib.loads(out.read_text()) and is_calibration(out)
    assert out.with_suffix(".png").stat().st_size > 10_000
    assert "Antenna: 18.460497" in capsys.readouterr().out


def test_a_base_of_another_day_is_named_and_nothing_is_written(tmp_path, capsys):
    assert main([*arguments("nagoya"), "--out", str(tmp_path / "pair.toml")])
    assert "days behind" in capsys.readouterr().err and not list(tmp_path.iterdir())
