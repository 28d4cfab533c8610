"""A calibration as a settings file, and in words for the terminal."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from drivers.errors import RaimdError, UsageError
from drivers.files.textfile import read_text
from monitor.gnss.ranging.error_model import code_sigma_m
from monitor.gnss.timescales import utc_from_gps
from monitor.study.calibration.calibration import Calibration, largest_error
from monitor.study.calibration.overbound import CONFIDENCE

_FIRST_LINE = "# Written by `raimd calibrate`. Load it with --config, or copy its keys into your own file."
_MAX_SETTINGS_BYTES = 1 << 20
_SHOWN_ELEVATIONS_DEG = (10, 20, 30, 45, 60, 90)
_FULL_DAY_HOURS = 23

# With the fitted values go those that the fit rests on.
_KEYS = {
    "errors": (
        "code_model",
        "code_floor_m",
        "code_horizon_m",
        "code_elevation_scale_deg",
        "code_cn0_knee_dbhz",
        "code_unsmoothed_factor",
    ),
    "tracking": ("elevation_mask_deg", "cn0_mask_dbhz", "smoothing_s", "ignore"),
}


def check_replaceable(path: Path) -> None:
    """Only an earlier calibration may be overwritten, and only while no other setting was added to it."""
    if not path.is_file():
        return
    try:
        text = read_text(path, max_bytes=_MAX_SETTINGS_BYTES)
        tables = tomllib.loads(text) if text.startswith(_FIRST_LINE) else {"": None}
    except (RaimdError, tomllib.TOMLDecodeError, RecursionError):
        tables = {"": None}
    if not all(
        isinstance(keys, dict) and set(keys) <= set(_KEYS.get(name, ())) for name, keys in tables.items()
    ):
        raise UsageError(f"{path} holds more than a calibration and is left alone: choose another --out")


def _evidence(calibration: Calibration) -> Iterator[str]:
    times_s, place = calibration.local.samples["gps_s"], calibration.place
    first, last = (f"{utc_from_gps(float(gps_s)):%Y-%m-%d %H:%M}" for gps_s in (times_s[0], times_s[-1]))
    origin = "estimated from the logs" if calibration.place_is_estimated else "as given"
    yield f"Antenna: {place.latitude_deg:.7f},{place.longitude_deg:.7f},{place.height_m:.2f} ({origin})"
    yield f"Data: {calibration.hours:.1f} hours between {first} and {last} UTC"
    yield (
        f"Samples: {len(times_s)} ranges, of which {calibration.independent} count as independent "
        f"(one in {calibration.correlation_s:.0f} s for each satellite)"
    )
    percents = [100 * (group.inflation - 1) for group in calibration.groups]
    yield (
        f"Inflation for sample size: {min(percents):.0f} to {max(percents):.0f}%, "
        f"for {CONFIDENCE:.0%} confidence in each group"
    )
    yield f"Largest range error: {largest_error(calibration.whole)}"


def settings_text(calibration: Calibration) -> str:
    tracking = replace(calibration.before.tracking, elevation_mask_deg=calibration.elevation_mask_deg)
    lines = [
        _FIRST_LINE,
        "# It holds for this antenna at this site only.",
        *(f"# {line}" for line in _evidence(calibration)),
    ]
    for name, section in (("errors", calibration.model), ("tracking", tracking)):
        # Numbers, plain strings and lists of them are written alike in JSON and TOML.
        lines += ["", f"[{name}]", *(f"{key} = {json.dumps(getattr(section, key))}" for key in _KEYS[name])]
    return "\n".join(lines) + "\n"


def _cautions(calibration: Calibration) -> Iterator[str]:
    if calibration.widening > 1:
        yield (
            f"Steady range errors were beyond the model, so the code sigma was widened "
            f"{calibration.widening:.1f} times. Suspect a reflection, --fixed-at or a faulty satellite."
        )
    if calibration.elevation_mask_deg > calibration.before.tracking.elevation_mask_deg:
        yield f"Few ranges came from below {calibration.elevation_mask_deg:g}°, so that is the new mask."
    if calibration.hours < _FULL_DAY_HOURS:
        yield "Less than a day leaves parts of the sky unseen, and their reflections with them."
    yield "Orbit, clock and atmosphere sigmas are unchanged: one site's logs cannot justify lower ones."


def result_text(calibration: Calibration) -> str:
    elevations_rad = np.radians(_SHOWN_ELEVATIONS_DEG)
    table = [f"{'Code sigma at':14}{''.join(f'{deg:>6}°' for deg in _SHOWN_ELEVATIONS_DEG)}   C/N0 knee"]
    for label, model in (("before, m", calibration.before.errors), ("fitted, m", calibration.model)):
        sigmas = "".join(f"{sigma_m:7.2f}" for sigma_m in code_sigma_m(model, elevations_rad))
        table.append(f"{label:14}{sigmas}    {model.code_cn0_knee_dbhz:g} dB-Hz")
    return "\n".join([*_evidence(calibration), "", *table, "", *_cautions(calibration)])
