"""Compares Beatcast's Poisson solver with scikit-learn and glum, and times a `kde-rff-2017` refit of Portland.

    python -m benchmarks.solver

The regression is of Portland's burglaries and vehicle thefts in 600 ft cells, with 250 frequencies and 6 lags. It has
300,000 rows, as in Flaxman et al. (2019): the latest 60 weeks of the 5,000 busiest cells.

Each solver runs in its own process on one thread, and is timed from the same features to its coefficients. Each of the
other libraries is timed at the loosest tolerance that brings it within 1e-6 of Beatcast's objective.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from app.forecasting.regression.design import FactoredDesign
from app.forecasting.regression.fourier import FourierFeatures
from app.forecasting.regression.solver import fit_poisson
from app.spatial.arrays import Floats
from benchmarks.measure import measure, print_machine, print_markdown, real_store, target
from tests.support.stack import BEATCAST

PERIODS, CELLS = 60, 5000
PENALTIES = {"L2": (0.0, 1e-5), "elastic net": (1e-5, 1e-5)}
SOLVERS = {"L2": ["scikit-learn lbfgs", "scikit-learn newton-cholesky", "glum"], "elastic net": ["glum"]}
TOLERANCES = (1e-3, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-7, 1e-8)
SAME = 1e-6  # objectives with a smaller relative difference count as equal


def save_problem(home: Path) -> None:
    """Builds the features and counts from the store in `home`, and saves them there as problem.npz."""
    from app.forecasting import clock
    from app.forecasting.models.kde_rff_2017.lags import lagged_kdes
    from app.services.context import Context
    from app.services.forecasts.spec import ForecastSpec, load_event_history, resolve_spec
    from app.settings import Settings

    ctx = Context.open(Settings(home=home))
    subject = ForecastSpec.model_validate({"settings": {"cell": "600ft"}})
    evidence = load_event_history(ctx, resolve_spec(ctx, "portland", subject), subject.settings, ctx.now())
    problem = evidence.problem(float(evidence.events.until.max()), subject.settings)
    grid, edges = problem.grid, problem.horizon.edges(problem.start, PERIODS)
    cells = np.argsort(-problem.counts(-np.inf, problem.start), kind="stable")[:CELLS]
    np.savez(
        home / "problem.npz",
        lags=lagged_kdes(
            problem.events, grid.lattice, grid.cells[cells], edges[:-1], lags=6, window=clock.WEEK, bandwidth=152.4
        ),
        counts=[problem.counts(start, start + clock.WEEK)[cells] for start in edges[:-1]],
        frequencies=FourierFeatures.matern52(250, 228.6, 60 * clock.DAY, np.random.default_rng(0)).frequencies,
        x=grid.centres[0][cells],
        y=grid.centres[1][cells],
        t=edges[:-1] - problem.start,
    )


def peer(name: str, l1: float, l2: float, tolerance: float) -> Callable[[Floats, Floats], object]:
    """Returns another library's fit method, with the penalties converted to its parameters."""
    if name == "glum":
        from glum import GeneralizedLinearRegressor

        alpha = l1 + 2 * l2
        return GeneralizedLinearRegressor(
            family="poisson", alpha=alpha, l1_ratio=l1 / alpha, gradient_tol=tolerance
        ).fit
    from sklearn.linear_model import PoissonRegressor

    return PoissonRegressor(alpha=2 * l2, solver=name.split()[1], tol=tolerance, max_iter=2000).fit


def solve(path: str, name: str, penalty: str, tolerance: str) -> None:
    """Fits the saved problem with one solver, and prints the seconds taken and the objective as JSON."""
    import sklearn.linear_model  # noqa: F401  (imported before the timer starts)

    warnings.simplefilter("ignore")
    lags, counts, frequencies, x, y, t = np.load(path).values()
    fourier, (l1, l2) = FourierFeatures(frequencies), PENALTIES[penalty]
    fit = None if name == "beatcast" else peer(name, l1, l2, float(tolerance))
    began = time.perf_counter()
    design = FactoredDesign(lags, fourier.of_places(x, y), fourier.of_times(t))
    if fit is None:
        w = fit_poisson(design, counts, l1=l1, l2=l2).coefficients
    else:
        # To be fair to the other libraries, build their matrix with the same angle-sum identities.
        matrix = np.empty((PERIODS, CELLS, design.size - 1))
        matrix[:, :, :6] = lags.transpose(1, 2, 0)
        cos_a, sin_a = np.hsplit(design.places, 2)
        for block, (cos_b, sin_b) in zip(matrix, design.times.reshape(PERIODS, 2, -1), strict=True):
            block[:, 6:256], block[:, 256:] = cos_a * cos_b - sin_a * sin_b, sin_a * cos_b + cos_a * sin_b
        model = fit(matrix.reshape(PERIODS * CELLS, -1), counts.ravel())
        w = np.r_[model.intercept_, model.coef_]
    seconds = time.perf_counter() - began
    eta = design.times_vector(w)
    print(json.dumps([seconds, np.mean(np.exp(eta) - counts * eta) + l1 * np.abs(w[1:]).sum() + l2 * w[1:] @ w[1:]]))


def compare(path: Path, penalty: str) -> None:
    def run(name: str, tolerance: float) -> tuple[float, float, float]:
        command = [sys.executable, "-m", "benchmarks.solver", path, name, penalty, tolerance]
        measured = measure(command)
        return *json.loads(measured.output), measured.megabytes

    results = {"beatcast": run("beatcast", 0)}
    seconds, objective, megabytes = results["beatcast"]
    for name in SOLVERS[penalty]:
        for tolerance in TOLERANCES:
            results[name] = run(name, tolerance)
            if results[name][1] <= objective * (1 + SAME):
                break
    rows = [(f"{name}, {penalty}", f"{s:.2f}", f"{mb:.0f}", f"{o:.9f}") for name, (s, o, mb) in results.items()]
    print_markdown(["Solver", "Seconds", "Peak MB", "Objective"], rows)
    times, objectives, memories = zip(*(results[name] for name in SOLVERS[penalty]), strict=True)
    target(f"{penalty}: objective above the best peer's, relative", objective / min(objectives) - 1, at_most=SAME)
    target(f"{penalty}: times faster than the fastest peer", min(times) / seconds, at_least=10)
    target(f"{penalty}: share of the leanest peer's memory", megabytes / min(memories), at_most=0.25)


def main() -> None:
    print_machine()
    with real_store("portland") as stack:
        options = ["--crime-type", "burglary", "--cell", "250ft", "--coverage", "0.75sqmi", "--model", "kde-rff-2017"]
        refit = measure([BEATCAST, "forecast", "portland", *options], stack.environment)
        target("Portland refit, seconds", refit.seconds, at_most=15)
        target("Portland refit, MB", refit.megabytes, at_most=1024)
        home = stack.settings["home"]
        measure([sys.executable, "-m", "benchmarks.solver", home])  # in a child process, to keep this one small
        for penalty in PENALTIES:
            compare(home / "problem.npz", penalty)


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            main()
        case [home]:
            save_problem(Path(home))
        case arguments:
            solve(*arguments)
