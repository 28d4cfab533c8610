"""Measurements that are too long or too noisy for the test suite."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Time the program as it is installed: with cached bytecode and buffered output.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.pop("PYTHONUNBUFFERED", None)
