"""Benchmarks of accuracy, speed, memory and disk use. Like the service, they compute with one thread per process."""

from app.threads import use_one_blas_thread

use_one_blas_thread()
