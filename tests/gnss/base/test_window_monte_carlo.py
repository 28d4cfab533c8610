"""The window's bound when errors are correlated otherwise than at the limits that the model names.

Errors are drawn every 20 s at the full sigmas, smoothed, and carried through the model's own linear map.
"""

from functools import cache

import numpy as np
import pytest

from monitor.engine.levels import Levels
from monitor.engine.referee import Referee
from monitor.gnss.base.rows import rows_of
from monitor.gnss.base.window import Anchor
from monitor.settings.loading import load_settings
from tests.support.differences import Sky

RISK, P_SATELLITE = 1e-3, 1e-3
RAISED = {"risk.integrity": RISK, "risk.false_alert": RISK, "risk.unmonitored_share": 0.2}
SETTINGS = load_settings(
    None, RAISED | {f"systems.{name}.p_satellite": P_SATELLITE for name in ("gps", "galileo")}, environment={}
)
STEP_S, END_S = 20, 2200
TIMES_S = np.arange(0, END_S + 1, STEP_S)
FOR_EVER = 1e9


@cache
def window(lags_s, baseline_m):
    """The model, and its map from (code or carrier, epoch, satellite, band) to the measurements."""
    sky = Sky(SETTINGS, baseline_m=baseline_m)
    count, unbroken = len(sky.wavelength_m), np.ones(sky.wavelength_m.shape, dtype=bool)

    def rows_with(errors_m):
        now, *earlier = (sky.at(END_S - lag_s, *errors_m[:, at]) for at, lag_s in enumerate((0, *lags_s)))
        return rows_of(SETTINGS, now, [Anchor(each, unbroken) for each in earlier])

    shape = 2, 1 + len(lags_s), count, 2
    rows = rows_with(np.zeros(shape))
    mapping = np.zeros((len(rows.measurements), *shape))
    (own,) = (rows.model.owner >= 0).nonzero()
    for kind, epoch, band in np.ndindex(*shape[:2], 2):
        impulse_m = np.zeros(shape)
        impulse_m[kind, epoch, :, band] = 1.0
        mapping[own, kind, epoch, rows.model.owner[own], band] = rows_with(impulse_m).measurements[own]
    return sky, rows, mapping, [sky.at(time_s) for time_s in TIMES_S]


def loadings(lags_s, baseline_m):
    """Each source's effect on the rows, as (rows, processes, times) for processes of unit variance."""
    sky, rows, mapping, series = window(lags_s, baseline_m)
    at = np.array([(END_S - lag_s) // STEP_S for lag_s in (0, *lags_s)])
    picked, behind = np.eye(len(TIMES_S))[at], at[:, None] - np.arange(len(TIMES_S))
    gain = STEP_S / SETTINGS.tracking.smoothing_s
    mean = np.where(behind >= 0, gain * (1 - gain) ** np.abs(behind), 0.0)
    mean /= mean.sum(axis=1, keepdims=True)
    code = np.einsum("resb,et->rsbt", mapping[:, 0], mean)
    carrier = np.einsum("resb,et->rsbt", mapping[:, 1] + mapping[:, 0], picked) - code
    signals = np.stack([each.signal_table for each in series], axis=-1)
    satellites = np.stack([each.satellite_table for each in series], axis=-1)
    sources = {
        "code": code * np.sqrt(signals[3]),
        "carrier": carrier * np.sqrt(signals[4]),
        "troposphere": (code + carrier).sum(axis=2) * satellites[4],
        "ionosphere": ((code - carrier) * sky.pairing.ionosphere_scale[..., None]).sum(axis=2)
        * satellites[5],
        "bias": code * SETTINGS.base.code_bias_sigma_m,
    }
    return {name: each.reshape(len(rows.measurements), -1, len(TIMES_S)) for name, each in sources.items()}


def covariance(sources, code_s, carrier_s, atmosphere_s):
    times = dict(zip(sources, (code_s, carrier_s, atmosphere_s, atmosphere_s, FOR_EVER), strict=True))
    lag_s, total = np.abs(TIMES_S[:, None] - TIMES_S), 0.0
    for name, loading in sources.items():
        total = total + np.tensordot(loading @ np.exp(-lag_s / times[name]), loading, axes=[(1, 2), (1, 2)])
    return total


@pytest.mark.parametrize("baseline_m", [10.0, 40_000.0])
@pytest.mark.parametrize("lags_s", [(), (40, 20), (300, 140), (1800, 20), (1800, 900), (1800, 1780)])
def test_no_sum_of_the_rows_is_wider_than_the_model_says(lags_s, baseline_m):
    sources = loadings(lags_s, baseline_m)
    widest = [
        np.linalg.eigvalsh(covariance(sources, *times_s))[-1]
        for times_s in [
            (1, 1, 900),
            (900, 30, 900),
            (900, 300, 3600),
            (100, 3000, FOR_EVER),
            (FOR_EVER, FOR_EVER, 1800),
        ]
    ]
    assert 0.7 < max(widest) <= 1


def test_with_a_quicker_atmosphere_than_stated_some_are():
    sources = loadings((300, 140), 40_000.0)
    assert np.linalg.eigvalsh(covariance(sources, 300, 300, 100))[-1] > 1.1


def ratios_and_alerts(judge, samples):
    verdicts = [judge.judge(values) for values in samples]
    ratios = [
        over_level(v.offset_m, Levels.from_axes(v.protection.level_m)) if v.protection else 0.0
        for v in verdicts
    ]
    return np.array(ratios), np.array([not v.consistent or any(v.excluded) for v in verdicts])


def over_level(error_m, levels):
    return max(np.hypot(*error_m[:2]) / levels.horizontal_m, abs(error_m[2]) / levels.vertical_m)


def worst_fault(model, satellite):
    """On all of a satellite's rows: the most error for a residual of unit length."""
    weights, own = np.linalg.pinv(model.design), model.owner == satellite
    seen = (np.eye(len(own)) - model.design @ weights)[np.ix_(own, own)]
    sizes = np.linalg.solve(seen, weights[:3, own].T)
    slopes = np.sqrt(np.vecdot(sizes.T, weights[:3, own]))
    axis, fault = (slopes / np.linalg.norm(weights[:3], axis=1)).argmax(), np.zeros(len(own))
    fault[own] = sizes[:, axis] / slopes[axis]
    return fault


@pytest.mark.parametrize(
    "times_s", [(FOR_EVER, 30, 900), (30, 3000, FOR_EVER)], ids=["slow code", "slow carrier"]
)
def test_false_alerts_and_misleading_epochs_stay_within_budget_but_not_with_a_third_of_the_levels(times_s):
    rng, rows = np.random.default_rng(12), window((1800, 900), 5000.0)[1]
    values, vectors = np.linalg.eigh(covariance(loadings((1800, 900), 5000.0), *times_s))
    # The states with a prior are as wide as it says, which is the same as noise on the prior's row.
    root = np.hstack([vectors * np.sqrt(np.abs(values)), np.diag(rows.model.owner < 0)])
    judge = Referee(SETTINGS).judge_of(rows.model, rows.satellites)

    def noise(count):
        return rng.normal(size=(count, root.shape[1])) @ root.T

    ratios, alerts = ratios_and_alerts(judge, noise(3000))
    assert alerts.sum() <= 3000 * RISK
    factors, exclusions = np.array([[1.0], [1 / 3]]), 0
    misleading = judge.unmonitored_part * RISK + (ratios > factors).mean(axis=1)
    for satellite in range(len(rows.satellites)):
        fault = worst_fault(rows.model, satellite)
        tried = [ratios_and_alerts(judge, noise(12) + size * fault) for size in (3.0, 4.0, 5.5)]
        misleading += P_SATELLITE * np.max([(ratios > factors).mean(axis=1) for ratios, _ in tried], axis=0)
        exclusions += sum((alerts & (ratios > 0)).sum() for ratios, alerts in tried)
    assert exclusions > 50
    assert misleading[0] <= RISK < misleading[1]
