"""The linear model of the present differences and of up to two anchors: a few whitened rows a satellite.

A satellite has a code row for each band. For each anchor it has a carrier row: the change of its carriers
since then, in which the ambiguities cancel. So none is ever estimated, let alone fixed.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from monitor.gnss.base import error_model
from monitor.gnss.base.differences import BySatellite, BySignal, Differences
from monitor.gnss.base.error_model import SLOWER_FACTOR, SMOOTHING_FACTOR
from monitor.gnss.base.pairing import L1_WAVELENGTH_M, Pairing
from monitor.gnss.base.window import Anchor
from monitor.gnss.constants import Floats
from monitor.integrity.model import Flags, LinearModel
from monitor.settings.monitoring import MonitoringSettings
from monitor.settings.sections.base import BaseSettings

# Each turn of the antenna adds a cycle to every carrier, which is another length on each band.
_TURNS_SIGMA, _TURNS_SIGMA_PER_S = 2.0, 0.05
_ROUGH_M, _TINY = 10.0, 1e-12


class Rows(NamedTuple):
    satellites: list[str]  # as the model's `owner` counts them
    model: LinearModel
    measurements: Floats
    prior_floors: tuple[float, ...]


class _Stack(NamedTuple):
    """The present epoch and then the anchors, as (satellites, epochs[, bands]); zero where not `usable`."""

    pairing: Pairing
    signals: BySignal
    satellites: BySatellite
    slope: Floats  # (satellites, epochs, 3)
    usable: Flags
    lag_s: Floats  # (epochs, epochs)


class _Loads(NamedTuple):
    """What each row takes of a satellite's raw differences. The code rows come first."""

    present: Flags  # (satellites, rows)
    bands: Floats  # (satellites, anchors, bands): a carrier row's weights, which sum to one
    geometric: Floats  # (satellites, rows, epochs): of a delay that is alike on all bands
    dispersive: Floats  # the same of the ionosphere on L1


def _stacked(now: Differences, anchors: Sequence[Anchor]) -> _Stack:
    epochs = [now, *(anchor.differences for anchor in anchors)]
    by_signal, by_satellite = zip(*[epoch.tables_for(now.pairing) for epoch in epochs], strict=True)
    usable = np.array([np.isfinite(now.signals.code_m), *(each.unbroken for each in anchors)]).swapaxes(0, 1)
    signals = np.array(by_signal).transpose(1, 2, 0, 3)
    signals = np.where(usable & np.isfinite(signals), signals, 0.0)
    satellites = np.where(usable.any(axis=2), np.array(by_satellite).transpose(1, 2, 0), 0.0)
    gps_s = np.array([epoch.rover_gps_s for epoch in epochs])
    slope, lag_s = satellites[:3].transpose(1, 2, 0), np.abs(gps_s[:, None] - gps_s)
    return _Stack(now.pairing, BySignal(*signals), BySatellite(*satellites), slope, usable, lag_s)


def _band_weights(base: BaseSettings, stack: _Stack) -> Floats:
    """The mean of the bands on a short baseline, tending to their ionosphere-free sum on a long one."""
    variance_m2, scale = stack.signals.carrier_variance_m2, stack.pairing.ionosphere_scale[:, None]
    information = stack.usable[:, 1:] / (variance_m2[:, :1] + variance_m2[:, 1:] + _TINY)
    changing = 2 - 2 * np.exp(stack.lag_s[0, 1:] / -base.atmosphere_shortest_correlation_s)
    ionosphere_m2, seen = stack.satellites.ionosphere_sigma_m[:, :1] ** 2 * changing, information * scale
    removed = ionosphere_m2 * seen.sum(axis=2) / (1 + ionosphere_m2 * np.vecdot(seen, scale))
    weights: Floats = information - seen * removed[..., None]
    weights /= weights.sum(axis=2, keepdims=True) + ~stack.usable[:, 1:].any(axis=2, keepdims=True)
    return weights


def _loads(base: BaseSettings, stack: _Stack) -> _Loads:
    _, epochs, bands = stack.usable.shape
    present = np.concatenate([stack.usable[:, 0], np.logical_or.reduce(stack.usable[:, 1:], axis=2)], axis=1)
    weights, scale = _band_weights(base, stack), stack.pairing.ionosphere_scale
    pattern = -np.eye(bands + epochs - 1, epochs, 1 - bands)
    pattern[:, 0] = 1.0
    geometric = pattern * present[..., None]
    # The ionosphere delays a code and advances a carrier.
    of_ionosphere = np.concatenate([scale, -np.vecdot(weights, scale[:, None])], axis=1)
    return _Loads(present, weights, geometric, geometric * of_ionosphere[..., None])


def _covariance_m2(settings: MonitoringSettings, stack: _Stack, loads: _Loads) -> Floats:
    """(satellites, rows, rows)."""
    base, signals, satellites, bands = settings.base, stack.signals, stack.satellites, stack.usable.shape[2]
    root = np.linalg.cholesky(error_model.atmosphere_correlation(base, stack.lag_s))
    # By Cauchy and Schwarz, this covers any correlation between the epochs.
    age_s = satellites.age_s
    aging_m = base.age_m_per_s * np.sqrt(age_s * age_s.sum(axis=1, keepdims=True))[:, None]
    ionosphere_m = loads.dispersive * satellites.ionosphere_sigma_m[:, None]
    # Old data miss the change of a satellite's clock, and half as much of the ionosphere's.
    parts = [loads.geometric * satellites.troposphere_sigma_m[:, None] @ root, ionosphere_m @ root]
    parts_m = np.concatenate([*parts, loads.geometric * aging_m, loads.dispersive * (aging_m / 2)], axis=2)
    covariance_m2: Floats = parts_m @ parts_m.mT
    diagonal, carrier_m2 = np.einsum("sii->si", covariance_m2), signals.carrier_variance_m2
    diagonal[:, :bands] += signals.code_variance_m2[:, 0] + error_model.code_bias_variance_m2(
        base, stack.pairing
    )
    diagonal[:, :bands] += 4 * SMOOTHING_FACTOR * carrier_m2[:, 0]
    if len(root) > 1:
        diverging_m = ionosphere_m[:, :bands, :1] * math.sqrt(error_model.divergence_share(settings))
        covariance_m2[:, :bands, :bands] += SMOOTHING_FACTOR * diverging_m * diverging_m.mT
        covariance_m2[:, bands:, bands:] += SLOWER_FACTOR * (loads.bands * carrier_m2[:, :1]) @ loads.bands.mT
        diagonal[:, bands:] += SLOWER_FACTOR * np.vecdot(loads.bands**2, carrier_m2[:, 1:])
    diagonal[~loads.present] = 1.0
    return covariance_m2


def _measured_m(stack: _Stack, loads: _Loads, clocks: Floats) -> Floats:
    """(satellites, rows), less rough clocks that only keep the numbers small."""
    carrier_m = stack.signals.carrier_m
    changes_m = np.vecdot(loads.bands, carrier_m[:, :1] - carrier_m[:, 1:])
    measured_m = np.concatenate([stack.signals.code_m[:, 0], changes_m], axis=1)
    flat = clocks.reshape(measured_m.size, -1)
    rough_m = np.rint(measured_m.ravel() @ flat / np.maximum(flat.sum(axis=0), 1) / _ROUGH_M) * _ROUGH_M
    centred_m: Floats = measured_m - clocks @ rough_m
    return centred_m


def _clocks(stack: _Stack, loads: _Loads) -> Floats:
    """(satellites, rows, clocks): one for each kind of code, and for each anchor one for each system."""
    pairing, epochs = stack.pairing, len(stack.lag_s)
    first = pairing.clock.max() + 1
    of_anchors = pairing.system.argmax(axis=1)[:, None] * (epochs - 1) + np.arange(first, first + epochs - 1)
    index = np.where(loads.present, np.concatenate([pairing.clock, of_anchors], axis=1), -1)
    clocks: Floats = (index[..., None] == np.arange(index.max() + 1)).astype(float)
    return clocks


def _with_priors(stack: _Stack, loads: _Loads) -> Floats:
    """(satellites, rows, states) of the states that have a prior, scaled to unit variance."""
    count, epochs, bands = stack.usable.shape
    columns = np.zeros((count, bands + epochs - 1, epochs + 1))
    # Besides what each satellite has of its own, the zenith delays differ for all alike.
    columns[..., 0] = np.vecdot(loads.geometric, stack.satellites.troposphere_sigma_m[:, None])
    columns[..., 1] = np.vecdot(loads.dispersive, stack.satellites.ionosphere_sigma_m[:, None])
    turn_m = np.vecdot(loads.bands, (stack.pairing.wavelength_m - L1_WAVELENGTH_M)[:, None])
    turns = _TURNS_SIGMA + _TURNS_SIGMA_PER_S * stack.lag_s[0, 1:]
    columns[:, bands:, 2:] = turn_m[..., None] * np.diag(turns)
    return columns


def rows_of(settings: MonitoringSettings, now: Differences, anchors: Sequence[Anchor] = ()) -> Rows | None:
    """None if no signal is usable. Columns 0 to 2 are the present position in the axes of `now.rover`."""
    stack = _stacked(now, anchors)
    if not stack.usable.any():
        return None
    loads = _loads(settings.base, stack)
    present, clocks, tied = loads.present, _clocks(stack, loads), _with_priors(stack, loads)
    whitening = np.linalg.inv(np.linalg.cholesky(_covariance_m2(settings, stack, loads)))
    positions = (loads.geometric[..., None] * stack.slope[:, None]).reshape(*present.shape, -1)
    columns = np.concatenate([positions, clocks, tied, _measured_m(stack, loads, clocks)[..., None]], axis=2)
    ties, states = tied.shape[2], columns.shape[2] - 1
    whitened = np.concatenate([(whitening @ columns)[present], np.eye(ties, states + 1, states - ties)])
    needed: Flags = np.logical_or.reduce(whitened != 0)
    needed[:3], needed[-1] = True, False
    bias = None
    if settings.errors.bias_m > 0:
        in_codes = np.abs(whitening[..., : stack.usable.shape[2]]).sum(axis=2)
        bias = np.concatenate([settings.errors.bias_m * in_codes[present], np.zeros(ties)])
    seen: Flags = np.logical_or.reduce(present, axis=1)
    owner = np.concatenate([(seen.cumsum() - 1)[present.nonzero()[0]], np.full(ties, -1)])
    without_carrier = np.logical_or.reduce(stack.usable[:, 0] & np.isnan(now.signals.carrier_m), axis=1)
    return Rows(
        list(compress(now.pairing.satellites, seen.tolist())),
        LinearModel(whitened.compress(needed, axis=1), np.ones(len(whitened)), None, bias, owner),
        whitened[:, -1].copy(),
        tuple((settings.tracking.p_carrier_unknown * without_carrier[seen]).tolist()),
    )
