"""Benchmarks of accuracy, speed, memory and disk use. Like the service, they compute with one thread in each process."""

from app.threads import use_one_blas_thread

use_one_blas_thread()
