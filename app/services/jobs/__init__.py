"""Background work: the queue, running a job, and the recurring tick."""
