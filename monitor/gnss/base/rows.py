"""The linear model of the present differences and of up to two anchors: a few whitened rows a satellite.

A satellite has a code row for each band, and a carrier row for each anchor. Both are fixed sums of its own
measurements in which the ambiguities cancel, so no ambiguity is ever estimated, let alone fixed.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from monitor.gnss.base.differences import BySatellite, BySignal, Differences
from monitor.gnss.base.error_model import (
    SLOWER_FACTOR,
    SMOOTHING_FACTOR,
    atmosphere_correlation,
    code_bias_variance_m2,
    code_correlation,
    divergence_share,
)
from monitor.gnss.base.pairing import L1_WAVELENGTH_M, Pairing
from monitor.gnss.base.window import Anchor
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S, Floats
from monitor.integrity.model import Flags, LinearModel
from monitor.settings.monitoring import MonitoringSettings
from monitor.settings.sections.base import BaseSettings

# Some receivers step their codes by whole milliseconds and leave their carriers.
_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000
# Loose priors, for states that the satellites may hardly tell from a clock: how far code and carrier have
# drifted apart since an anchor, and how often the antenna has turned.
_DIVERGENCE_SIGMA_M, _TURNS_SIGMA = 100.0, 300.0


class Rows(NamedTuple):
    satellites: list[str]  # as the model's `owner` counts them
    model: LinearModel
    measurements: Floats
    prior_floors: tuple[float, ...]


class Weights(NamedTuple):
    """Each row's weights on a satellite's raw differences: (satellites, rows, epochs, bands)."""

    code: Floats
    carrier: Floats
    present: Flags  # (satellites, rows)


class Stack(NamedTuple):
    """The present epoch and then the anchors, as (satellites, epochs[, bands]); zero where not `usable`."""

    pairing: Pairing
    signals: BySignal
    satellites: BySatellite
    slope: Floats  # (satellites, epochs, 3)
    usable: Flags
    lag_s: Floats  # (epochs, epochs)


def stacked(now: Differences, anchors: Sequence[Anchor]) -> Stack:
    epochs = [now, *(anchor.differences for anchor in anchors)]
    by_signal, by_satellite = zip(*(epoch.tables_for(now.pairing) for epoch in epochs), strict=True)
    usable = np.stack([np.isfinite(now.signals.code_m), *(anchor.unbroken for anchor in anchors)], axis=1)
    signals = np.stack(by_signal, axis=2)
    signals = np.where(usable & np.isfinite(signals), signals, 0.0)
    satellites = np.where(usable.any(axis=2), np.stack(by_satellite, axis=2), 0.0)
    gps_s = np.array([epoch.rover_gps_s for epoch in epochs])
    return Stack(
        now.pairing,
        BySignal(*signals),
        BySatellite(*satellites),
        satellites[:3].transpose(1, 2, 0),
        usable,
        np.abs(gps_s[:, None] - gps_s),
    )


def _band_weights(base: BaseSettings, stack: Stack) -> Floats:
    """(satellites, anchors, bands), summing to one: from the mean towards the ionosphere-free sum."""
    variance_m2, scale = stack.signals.carrier_variance_m2, stack.pairing.ionosphere_scale[:, None]
    information = stack.usable[:, 1:] / (variance_m2[:, :1] + variance_m2[:, 1:] + 1e-12)
    changing = 2 - 2 * np.exp(stack.lag_s[0, 1:] / -base.atmosphere_shortest_correlation_s)
    ionosphere_m2 = (stack.satellites.ionosphere_sigma_m[:, :1] ** 2 * changing)[..., None]
    seen = information * scale
    weights: Floats = information - seen * (
        ionosphere_m2 * seen.sum(axis=2, keepdims=True)
        / (1 + ionosphere_m2 * (seen * scale).sum(axis=2, keepdims=True))
    )  # fmt: skip
    weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-12)
    return weights


def weights_of(base: BaseSettings, stack: Stack) -> Weights:
    count, epochs, bands = stack.usable.shape
    code, carrier = np.zeros((2, count, bands + epochs - 1, epochs, bands))
    band, anchor = np.arange(bands), np.arange(1, epochs)
    # A band's codes are averaged over the epochs, each carried to the present by its carrier.
    share = stack.usable / (stack.signals.code_variance_m2 + 1e-12)
    share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-12)
    code[:, band, :, band] = share.transpose(2, 0, 1)
    if epochs > 1:
        carrier[:, :, 1:] = -code[:, :, 1:]
        carrier[:, anchor + bands - 1, anchor] = -_band_weights(base, stack)
        carrier[:, :, 0] = -carrier.sum(axis=2)
    return Weights(code, carrier, np.hstack([stack.usable[:, 0], stack.usable[:, 1:].any(axis=2)]))


def _covariance_m2(
    settings: MonitoringSettings, stack: Stack, weights: Weights, geometric: Floats, dispersive: Floats
) -> Floats:
    """(satellites, rows, rows). `geometric` and `dispersive` are each row's weights on an epoch's delays."""
    count, rows, _, bands = weights.code.shape
    base, signals, satellites = settings.base, stack.signals, stack.satellites
    root = np.linalg.cholesky(atmosphere_correlation(base, stack.lag_s))
    # By Cauchy and Schwarz, this covers any correlation between the epochs.
    age_s = satellites.age_s
    aging_m = base.age_m_per_s * np.sqrt(age_s * age_s.sum(axis=1, keepdims=True))[:, None]
    ionosphere_m = satellites.ionosphere_sigma_m[:, None]
    diverging_m = np.vecdot(weights.code, stack.pairing.ionosphere_scale[:, None, None]) * ionosphere_m
    carrier_sigma_m = np.sqrt(signals.carrier_variance_m2)
    parts_m = np.concatenate(
        [
            (weights.carrier * (math.sqrt(SLOWER_FACTOR) * carrier_sigma_m)[:, None]).reshape(
                count, rows, -1
            ),
            (geometric * satellites.troposphere_sigma_m[:, None]) @ root,
            (dispersive * ionosphere_m) @ root,
            diverging_m.sum(axis=2, keepdims=True) * math.sqrt(SMOOTHING_FACTOR * divergence_share(settings)),
            # Old data miss the change of a satellite's clock, and half as much of the ionosphere's.
            geometric * aging_m,
            dispersive * (aging_m / 2),
        ],
        axis=2,
    )
    covariance_m2: Floats = parts_m @ parts_m.swapaxes(1, 2)
    share = weights.code.sum(axis=1)
    code_m = share * np.sqrt(signals.code_variance_m2)
    own_m2 = (code_m * (code_correlation(settings, stack.lag_s) @ code_m)).sum(axis=1)
    own_m2 += SMOOTHING_FACTOR * (2 * (share * carrier_sigma_m).sum(axis=1)) ** 2
    own_m2 += code_bias_variance_m2(base, stack.pairing)
    diagonal = np.einsum("sii->si", covariance_m2)
    diagonal[:, :bands] += own_m2
    diagonal[~weights.present] = 1.0
    return covariance_m2


def _middle(values: Floats, among: Flags) -> float:
    ordered = np.sort(values[among])
    return float(ordered[len(ordered) // 2])


def _measured_m(stack: Stack, weights: Weights) -> Floats:
    """(satellites, rows), less clocks that only keep the numbers small."""
    code_m, carrier_m, usable = stack.signals.code_m, stack.signals.carrier_m, stack.usable
    code_m = code_m - _middle(code_m[:, 0], usable[:, 0])
    carrier_m = carrier_m - carrier_m[:, :1]
    for anchor in range(1, usable.shape[1]):
        among = usable[:, anchor]
        clock_m = _middle(carrier_m[:, anchor], among)
        stepped_m = _middle(code_m[:, anchor] - code_m[:, 0], among) - clock_m
        carrier_m[:, anchor] -= clock_m
        code_m[:, anchor] -= clock_m + round(stepped_m / _MILLISECOND_M) * _MILLISECOND_M
    measured_m: Floats = (weights.code * code_m[:, None] + weights.carrier * carrier_m[:, None]).sum((2, 3))
    return measured_m


def _design(stack: Stack, weights: Weights, geometric: Floats, dispersive: Floats) -> tuple[Floats, Floats]:
    """(satellites, rows, states), and the prior sigmas of the states at its end."""
    count, rows, epochs, bands = weights.code.shape
    pairing, satellites = stack.pairing, stack.satellites
    clocks = np.zeros((count, rows, pairing.clock.max() + 1))
    clocks[:, :bands] = (pairing.clock[..., None] == np.arange(clocks.shape[2])) & stack.usable[:, 0, :, None]
    columns = [
        (geometric[..., None] * stack.slope[:, None]).reshape(count, rows, -1),
        clocks,
        (geometric[..., 1:, None] * pairing.system[:, None, None]).reshape(count, rows, -1),
        # Besides what each satellite has of its own, the zenith delays differ for all alike.
        geometric @ satellites.troposphere_sigma_m[..., None],
        dispersive @ satellites.ionosphere_sigma_m[..., None],
        weights.code[:, :, 1:].sum(axis=3),
        np.vecdot(weights.carrier[:, :, 1:], (pairing.wavelength_m - L1_WAVELENGTH_M)[:, None, None]),
    ]
    priors = np.repeat([1.0, _DIVERGENCE_SIGMA_M, _TURNS_SIGMA], [2, epochs - 1, epochs - 1])
    return np.concatenate(columns, axis=2), priors


def rows_of(settings: MonitoringSettings, now: Differences, anchors: Sequence[Anchor] = ()) -> Rows | None:
    """None if no signal is usable. Columns 0 to 2 are the present position in the axes of `now.rover`."""
    stack = stacked(now, anchors)
    if not stack.usable.any():
        return None
    weights = weights_of(settings.base, stack)
    geometric = (weights.code + weights.carrier).sum(axis=3)
    dispersive = np.vecdot(weights.code - weights.carrier, stack.pairing.ionosphere_scale[:, None, None])
    covariance_m2 = _covariance_m2(settings, stack, weights, geometric, dispersive)
    whitening, present = np.linalg.inv(np.linalg.cholesky(covariance_m2)), weights.present
    design, priors = _design(stack, weights, geometric, dispersive)
    states, none = design.shape[2], np.zeros(len(priors))
    ties = np.eye(len(priors), states, states - len(priors)) / priors[:, None]
    whitened = np.concatenate([(whitening @ design)[present], ties])
    measurements = np.concatenate([np.vecdot(whitening, _measured_m(stack, weights)[:, None])[present], none])
    bias = None
    if settings.errors.bias_m > 0:
        in_codes = np.abs(whitening[..., : stack.usable.shape[2]]).sum(axis=2)
        bias = np.concatenate([settings.errors.bias_m * in_codes[present], none])
    seen: Flags = np.logical_or.reduce(present, axis=1)
    owner = np.concatenate([(seen.cumsum() - 1)[present.nonzero()[0]], np.full(len(priors), -1)])
    needed: Flags = np.logical_or.reduce(whitened != 0)
    needed[:3] = True
    without_carrier = np.logical_or.reduce(stack.usable[:, 0] & np.isnan(now.signals.carrier_m), axis=1)
    floors = tuple((settings.tracking.p_carrier_unknown * without_carrier)[seen].tolist())
    model = LinearModel(whitened[:, needed], np.ones(len(whitened)), None, bias, owner)
    return Rows(list(compress(now.pairing.satellites, seen.tolist())), model, measurements, floors)
