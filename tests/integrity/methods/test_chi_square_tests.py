"""The residual-based test against scipy's distributions and the papers' tables."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import chi2, ncx2

from monitor.integrity.methods.joerger_2012 import rb
from monitor.integrity.methods.joerger_2012.chi_square import detector, log_missed, minimum_detectable_error_m
from tests.support.geometries import random_problem


@pytest.mark.parametrize("freedom", [1, 2, 7, 40])
def test_table_of_missed_detections_is_close_and_never_too_low(freedom):
    test = detector(freedom, 4e-6)
    sizes = np.arange(len(test.log_missed))[1:4000:37] * test.cell
    excess = test.log_missed[1:4000:37] - np.log(ncx2.cdf(chi2.isf(4e-6, freedom), freedom, sizes**2))
    assert 0 <= excess.min() < excess.max() < 1e-3


def test_missed_detection_is_right_where_other_libraries_give_zero():
    sizes = np.array([15.0, 25.0, 40.0])
    np.testing.assert_allclose(log_missed(1, 25.0, sizes), np.log(ndtr(5 - sizes)), rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_risk_bounds_a_scan_of_fault_sizes_with_worst_biases_closely(seed):
    problem = random_problem(seed, each={"bias_m": 0.3 * seed})
    separations, limit_m = problem.separations, 11.0
    freedom, sigma_m, sizes = separations.redundancy, separations.sigma_m[0], np.linspace(1e-3, 20, 2000)
    mean_m = separations.slope[0][:, None] * sizes + separations.tolerant_bias_m[0][:, None]
    too_large = ndtr((mean_m - limit_m) / sigma_m) + ndtr((-mean_m - limit_m) / sigma_m)
    worst = (too_large * ncx2.cdf(chi2.isf(4e-6, freedom), freedom, sizes**2)).max(axis=1)
    fault_free = 2 * ndtr((separations.bias_m(separations.least_squares)[0] - limit_m) / sigma_m)
    expected = worst @ separations.hypotheses.priors + separations.hypotheses.p_fault_free * fault_free
    assert 1 <= rb.chi_square_risk(separations, problem.budget).at_limit(limit_m)[0] / expected < 1.02


@pytest.mark.parametrize(
    ("counts", "slope", "published_m"),
    [((9, 8), 1.8226, 17.11), ((7, 7), 1.9060, 17.34), ((8, 6), 2.2011, 20.03)],
)
def test_detectable_error_follows_from_the_slope_as_in_pereas_tables(counts, slope, published_m):
    separations = random_problem(0, counts).separations
    per_slope = minimum_detectable_error_m(separations, 2e-6) / separations.slope
    np.testing.assert_allclose(per_slope * slope, published_m, rtol=0.01)
