"""Limits the number of threads that the numerical libraries start."""

import os


def use_one_blas_thread() -> None:
    """Default to one thread, since jobs and requests already run in parallel. Call this before importing NumPy."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
