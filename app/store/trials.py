"""The trials of a tuning job. They are stored in the database, so that any worker can run the next one."""

from dataclasses import dataclass

from sqlalchemy import JSON, Column, Connection, Double, ForeignKey, Integer, Table, Text, select, update

from app.store.schema import Name, insert, metadata

trials = Table(
    "trials",
    metadata,
    Column("job_id", Name, ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("choices", JSON, nullable=False),
    Column("run_by", Name),  # the job that finished it; NULL until then
    Column("score", Double),
    Column("error", Text),
)


@dataclass(frozen=True)
class Trial:
    job_id: str
    number: int
    choices: dict[str, float]
    run_by: str | None = None
    score: float | None = None
    error: str | None = None


def of_job(connection: Connection, job_id: str) -> list[Trial]:
    return [Trial(*row) for row in connection.execute(select(trials).filter_by(job_id=job_id).order_by("number"))]


def take(connection: Connection, trial: Trial) -> bool:
    """Claim a trial number. Return False if another worker claimed it first."""
    statement = insert(connection, trials).values(job_id=trial.job_id, number=trial.number, choices=trial.choices)
    return connection.execute(statement.on_conflict_do_nothing().returning(trials.c.number)).first() is not None


def finish(connection: Connection, trial: Trial) -> None:
    statement = update(trials).filter_by(job_id=trial.job_id, number=trial.number, run_by=None)
    connection.execute(statement.values(run_by=trial.run_by, score=trial.score, error=trial.error))
