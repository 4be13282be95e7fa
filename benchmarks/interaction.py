"""Measures the interaction tests' speed, false-alarm rate and power, and screens St. Louis for leaders of homicide.

    python -m benchmarks.interaction [speed | size | power | screen]...

The timed tests use St. Louis's real events: the latest burglaries as targets and thefts as leaders.
"""

import json
import sys
import time
import warnings

import numpy as np

from app.interaction.kernels import Bandwidths
from app.interaction.knox import count_pairs, knox
from app.interaction.kst import kst
from app.interaction.mantel import kernel_mantel, mantel
from app.interaction.patterns import Pairing, Pattern
from benchmarks.measure import measure, print_machine, print_markdown, real_store, target
from tests.support.patterns import SIDE, seasonal_clusters
from tests.support.servers import DATA
from tests.support.stack import BEATCAST

CLOSE = Bandwidths()
UNIT = 1e7  # scales the unit cube of Flaxman et al. (2014) to metres and seconds
SIGMAS = (0.05, 0.075, 0.1, 0.125, 0.15, 0.175, 0.2)


def st_louis(crime_type: str, count: int) -> Pattern:
    import polars as pl

    from app.spatial.projection import Projection

    rows = pl.read_csv(DATA / "st_louis/incidents.csv.gz", try_parse_dates=True).filter(type=crime_type)
    rows = rows.sort("occurred_at").tail(count)
    x, y = Projection(-90.24, 38.65).to_metres(rows["lon"].to_numpy(), rows["lat"].to_numpy())
    return Pattern.of(x, y, rows["occurred_at"].dt.epoch("s").to_numpy())


def large_kst() -> None:
    """Runs one large test. `speed` starts it in its own process, to measure its peak memory."""
    pairing = Pairing(st_louis("Burglary", 9000), st_louis("Larceny-theft", 35_000), forward=True)
    kst(pairing, CLOSE, 500, np.random.default_rng(0))


def speed() -> None:
    """Times the kernel space-time (KST) test, and compares the Knox test with that of pointpats."""
    done = measure([sys.executable, "-m", "benchmarks.interaction", "large_kst"])
    target("KST, 9,000 targets and 35,000 leaders, 500 permutations, s", done.seconds, at_most=10)
    target("The same, MB", done.megabytes, at_most=1000)

    from pointpats.spacetime import Knox

    events, began = st_louis("Burglary", 10_000), time.perf_counter()
    # Beatcast's time includes the default near-repeat table, whose bands reach twice as far as the test.
    bands = np.array([0, 0.25, 0.5, 1, 2]) * CLOSE.space, np.array([0.5, 1, 1.5, 2]) * CLOSE.time
    ours = knox(count_pairs(Pairing(events), *bands, 500, np.random.default_rng(0)), CLOSE.space, CLOSE.time)
    our_seconds, began = time.perf_counter() - began, time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        theirs = Knox(events.places, events.t[:, None], delta=CLOSE.space, tau=CLOSE.time, permutations=500)
    their_seconds = time.perf_counter() - began
    rows = [["Beatcast", ours.observed, f"{our_seconds:.2f}"], ["pointpats", theirs.statistic_, f"{their_seconds:.1f}"]]
    print_markdown(["Knox, 10,000 events, 500 permutations", "Close pairs", "Seconds"], rows)
    target("Knox, times faster than pointpats", their_seconds / our_seconds, at_least=10)


def rejections(pairing: Pairing, close: Bandwidths, rng: np.random.Generator) -> list[bool]:
    """Returns whether each of KST, Knox, Mantel and kernelised Mantel is significant at 5%."""
    tests = (
        kst(pairing, close, 99, rng),
        knox(count_pairs(pairing, [close.space], [close.time], 99, rng), close.space, close.time),
        mantel(pairing, 99, rng),
        kernel_mantel(pairing, close, 99, rng),
    )
    return [test.p_value <= 0.05 for test in tests]


def size() -> None:
    """Measures each test's false-alarm rate on patterns that share clusters and seasons but do not interact."""
    rng, rates = np.random.default_rng(0), {}
    for name in ("One type", "Two types", "Two types, forward"):
        runs = []
        for _ in range(1000):
            centres = rng.uniform(0, SIDE, (4, 2))
            leaders = None if name == "One type" else seasonal_clusters(rng, 150, centres)
            runs.append(
                rejections(Pairing(seasonal_clusters(rng, 150, centres), leaders, "forward" in name), CLOSE, rng)
            )
        rates[name] = 100 * np.mean(runs, axis=0)
    rows = [[name, *(f"{rate:.1f}%" for rate in row)] for name, row in rates.items()]
    print_markdown(["False alarms", "KST", "Knox", "Mantel", "Kernelised Mantel"], rows)
    for name, row in rates.items():
        target(f"KST false alarms, {name.lower()}, %", row[0], at_least=3, at_most=7)


def power() -> None:
    """Measures how often each test detects space-time clusters, for each cluster spread in SIGMAS."""
    rows = []
    for scale in (0.1, 0.25):
        rng, rates = np.random.default_rng(0), []
        for sigma in SIGMAS:
            runs = []
            for _ in range(200):
                children = np.repeat(rng.random((40, 3)), 5, axis=0) + rng.normal(0, sigma, (200, 3))
                pairing = Pairing(Pattern.of(*(children * UNIT).T))
                runs.append(rejections(pairing, Bandwidths(scale * UNIT, scale * UNIT), rng))
            rates.append(np.mean(runs, axis=0))
        for name, row in zip(("KST", "Knox", "Mantel", "Kernelised Mantel"), np.transpose(rates), strict=True):
            rows.append([name, scale, *(f"{rate:.2f}" for rate in row)])
    print_markdown(["Power at sigma", "Scale", *map(str, SIGMAS)], rows)


def screen() -> None:
    """Runs the full screen for homicide, and times the lighter one that `indicators: "auto"` uses."""
    from app.interaction.screen import select_leaders
    from app.services.context import Context
    from app.services.forecasts.spec import ForecastSpec, load_event_history, resolve_spec
    from app.settings import Settings

    with real_store("st-louis") as stack:
        command = [BEATCAST, "indicators", "st-louis", "--target", "criminal-homicide", "--json"]
        done = measure(command, stack.environment)
        ctx, quick = Context.open(Settings(home=stack.settings["home"])), []
        for name in ("criminal-homicide", "robbery", "burglary"):
            subject = ForecastSpec(crime_type=name)
            evidence = load_event_history(ctx, resolve_spec(ctx, "st-louis", subject), subject.settings, ctx.now())
            began = time.perf_counter()
            leaders = select_leaders(evidence.events, evidence.others, seed=0)
            quick.append([name, ", ".join(leaders), f"{time.perf_counter() - began:.1f}"])
        ctx.close()
    result = json.loads(done.output)
    formats = {
        "crime_type": "",
        "events": ",",
        "excess_risk": "+.1%",
        "margin": ".1%",
        "p_value": ".3f",
        "q_value": ".3f",
    }
    print_markdown(list(formats), [[format(row[n], f) for n, f in formats.items()] for row in result["indicators"]])
    scores = result["validation"]
    title = f"From {scores['held_out_from']}, {scores['positives']} positives"
    print_markdown(
        [title, *map(str, scores["false_positive_rates"]), "AUC", "Kept"],
        [
            [m["model"], *(f"{r:.3f}" for r in (*m["true_positive_rates"], m["auc"])), ", ".join(m["coefficients"])]
            for m in scores["models"]
        ],
    )
    print_markdown(["Quick selection for", "Leaders", "Seconds"], quick)
    target(f"The screen of St. Louis ({done.megabytes:.0f} MB), s", done.seconds, at_most=120)


if __name__ == "__main__":
    if sys.argv[1:] == ["large_kst"]:
        large_kst()
    else:
        print_machine()
        for part in (speed, size, power, screen):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
