"""Measurements that are too long or too noisy for the test suite."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
