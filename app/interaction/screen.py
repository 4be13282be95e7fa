"""Screening for leading indicators: which types of event tend to come before a target type, nearby."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.interaction.kernels import REACH, Bandwidths
from app.interaction.kst import kst
from app.interaction.patterns import DAY, Pairing, Pattern, TypedEvents
from app.interaction.permutations import PERMUTATIONS, ProgressCallback, ignore_progress, progress_of_part

FEWEST_EVENTS = 20
FALSE_DISCOVERY_RATE = 0.05
# Limits that keep a test to about a minute. Pairs of one type are visited in every permutation, so they cost more.
VISITED_PAIRS, TABLED_PAIRS, MOST_TARGETS = 4e7, 1e9, 50_000

_QUICK_TARGETS, _QUICK_HISTORY, _QUICK_LEADERS = 2500, 3 * 365 * DAY, 5


@dataclass(frozen=True, eq=False)
class Indicator:
    """One candidate's test. `q_value` is its p-value adjusted for the false discovery rate (Benjamini-Hochberg)."""

    name: str
    pairing: Pairing
    statistic: float
    excess_risk: float
    margin: float
    p_value: float
    q_value: float

    @property
    def selected(self) -> bool:
        return self.q_value <= FALSE_DISCOVERY_RATE and self.excess_risk > 0


def limit_pairs(pairing: Pairing, bandwidths: Bandwidths) -> Pairing:
    """Only as many of the latest events as a kernel test can handle in about a minute."""
    pairs = VISITED_PAIRS if pairing.one_type else TABLED_PAIRS
    return pairing.within_budget(REACH * bandwidths.space, pairs, MOST_TARGETS)


def screen(
    targets: Pattern,
    candidates: Mapping[str, Pattern | None],
    bandwidths: Bandwidths,
    permutations: int,
    seed: int,
    report: ProgressCallback = ignore_progress,
) -> list[Indicator]:
    """A forward KST test of each candidate that has enough events, largest excess risk first.

    A candidate of None is the target's own past. All get the same permutations, so a p-value does not depend on the
    other candidates.
    """
    from scipy.stats import false_discovery_control

    pairings = {
        name: limit_pairs(Pairing(targets, leaders, forward=True), bandwidths)
        for name, leaders in sorted(candidates.items())
        if len(targets) >= FEWEST_EVENTS and (leaders is None or len(leaders) >= FEWEST_EVENTS)
    }
    each = 1 / max(len(pairings), 1)
    tests = [
        kst(pairing, bandwidths, permutations, np.random.default_rng(seed), progress_of_part(report, i * each, each))
        for i, pairing in enumerate(pairings.values())
    ]
    q_values = false_discovery_control([test.p_value for test in tests], method="bh")
    indicators = [
        Indicator(name, pairing, test.statistic, test.excess_risk, test.margin, test.p_value, float(q))
        for (name, pairing), test, q in zip(pairings.items(), tests, q_values, strict=True)
    ]
    return sorted(indicators, key=lambda indicator: -indicator.excess_risk)


def permutations_for(candidates: int) -> int:
    """The fewest permutations with which one true indicator among so many candidates can be selected."""
    return int(np.ceil(candidates / FALSE_DISCOVERY_RATE))


def select_leaders(targets: TypedEvents, others: TypedEvents, seed: int) -> list[str]:
    """The types of `others` that lead the targets: at most five, the largest excess risk first.

    It is quick enough for every refit, as it screens only the latest 2,500 targets of the last three years.
    Targets are taken by their date: a leader on the same day comes too late to help a forecast.
    """
    if not len(targets.t):
        return []
    bandwidths, recent = Bandwidths(), Pattern.of(targets.x, targets.y, targets.t // DAY * DAY)[-_QUICK_TARGETS:]
    recent = recent.since(recent.t[-1] - _QUICK_HISTORY)
    since = recent.t[0] - REACH * bandwidths.time
    candidates = {name: pattern.since(since) for name, pattern in Pattern.by_type(others).items()}
    tested = sum(len(pattern) >= FEWEST_EVENTS for pattern in candidates.values())
    ranked = screen(recent, candidates, bandwidths, max(PERMUTATIONS, permutations_for(tested)), seed)
    return [indicator.name for indicator in ranked if indicator.selected][:_QUICK_LEADERS]
