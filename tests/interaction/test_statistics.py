"""The fast statistics against the formulas written out on full matrices, and against pointpats."""

import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import poisson

from app.interaction import permutations
from app.interaction.kernels import Bandwidths
from app.interaction.knox import count_pairs, knox, near_repeats
from app.interaction.kst import kst
from app.interaction.mantel import kernel_mantel, mantel
from app.interaction.patterns import DAY, Pairing, Pattern
from app.interaction.permutations import permutation_batches
from app.interaction.witness import patches
from tests.support.patterns import as_dates, scattered

CLOSE = Bandwidths()
SHUFFLES = 19


def seeded():
    return np.random.default_rng(7)


def pattern(rng, count, times):
    """`dense` times are interpolated and `sparse` ones are not; `mixed` has instants, dates and ranges."""
    made = scattered(rng, count, days=60 if times in ("dense", "mixed") else 700)
    made = Pattern.of(made.x.round(-2), made.y.round(-2), made.t)  # so that some share a place
    if times == "mixed":
        kind = rng.integers(3, size=count)
        t = np.where(kind == 1, made.t // DAY * DAY, made.t)
        return Pattern.of(made.x, made.y, t, t + np.choose(kind, [0, DAY, rng.uniform(0, 9 * DAY, count)]))
    return as_dates(made) if times == "dates" else made


@pytest.fixture(params=["dense", "sparse", "dates", "mixed"])
def times(request):
    return request.param


@pytest.fixture(params=["one", "one forward", "two", "two forward"])
def pairing(request, times):
    rng = np.random.default_rng(1)
    leaders = pattern(rng, 340, times) if "two" in request.param else None
    return Pairing(pattern(rng, 270, times), leaders, "forward" in request.param)


def matrices(pairing):
    """For each deal: distances, absolute lags, and whether the pair is in the order asked for."""
    distance = cdist(pairing.targets.places, pairing.partners.places)
    for order in np.hstack(list(permutation_batches(len(pairing.targets), SHUFFLES, seeded()))).T:
        targets = pairing.targets[order]
        partners = pairing.leaders or targets
        ordered = partners.last < targets.t[:, None] if pairing.forward else np.ones(distance.shape, bool)
        yield distance, np.abs(targets.t[:, None] - partners.t), ordered


def kernels(distance, lag, ordered):
    return np.exp(-0.5 * (distance / CLOSE.space) ** 2), np.exp(-0.5 * (lag / CLOSE.time) ** 2) * ordered


def distinct(pairing):
    shape = len(pairing.targets), len(pairing.partners)
    return ~np.eye(*shape, dtype=bool) if pairing.one_type else np.ones(shape, bool)


def share_reaching(values):
    return (1 + sum(value >= values[0] for value in values[1:])) / (SHUFFLES + 1)


def test_kst_is_the_doubly_centred_sum(pairing):
    def centred(matrix):
        return matrix - matrix.mean(axis=0) - matrix.mean(axis=1, keepdims=True) + matrix.mean()

    direct = [np.mean(centred(space) * time) for space, time in (kernels(*m) for m in matrices(pairing))]
    found = kst(pairing, CLOSE, SHUFFLES, seeded())
    # Kernels are cut at five bandwidths, which may move it by a few millionths of the sum before centring.
    uncentred = np.mean(np.multiply(*kernels(*next(matrices(pairing)))))
    assert found.statistic == pytest.approx(direct[0], abs=1e-5 * uncentred)
    assert found.p_value == share_reaching(direct)
    assert abs(found.excess_risk) < 2 * found.margin


def test_the_witness_is_the_joint_density_less_the_product_of_its_margins(times):
    rng = np.random.default_rng(2)
    pairing = Pairing(pattern(rng, 270, times), pattern(rng, 300, times), forward=True)
    space, time = kernels(*next(matrices(pairing)))
    f = space @ time.T / 300 - np.outer(space.mean(axis=1), time.mean(axis=1))  # at each target's place and time
    found = kst(pairing, CLOSE, SHUFFLES, seeded())
    assert found.witness == pytest.approx(300 * (f.diagonal() - f.mean(axis=1)), abs=1e-4)
    assert found.witness.sum() == pytest.approx(found.statistic * 270 * 300, abs=1e-3)


def test_the_witness_peaks_where_and_when_a_burst_was_planted():
    rng = np.random.default_rng(3)
    calm = scattered(rng, 600)
    x, y, t = rng.normal([[2000], [4400], [294 * DAY]], [[50], [50], [2 * DAY]], (3, 15))
    events = Pattern.of(np.r_[calm.x, x], np.r_[calm.y, y], np.r_[calm.t, t])
    witness = kst(Pairing(events), CLOSE, SHUFFLES, seeded()).witness
    peaks = patches(events, witness, CLOSE, by_place=True, by_time=True)
    assert (peaks.x[0], peaks.y[0]) == pytest.approx((2000, 4400), abs=CLOSE.space)
    assert peaks.start[0] == 280 * DAY
    assert peaks.excess[0] > 0.7 * witness.sum()


def test_mantel_is_the_correlation_over_pairs(pairing):
    pairs = distinct(pairing)
    direct = [np.corrcoef(*(k[pairs] for k in kernels(*m)))[0, 1] for m in matrices(pairing)]
    found = kernel_mantel(pairing, CLOSE, SHUFFLES, seeded())
    assert (found.statistic, found.p_value) == (pytest.approx(direct[0], abs=1e-6), share_reaching(direct))

    direct = [np.corrcoef(distance[pairs], lag[pairs])[0, 1] for distance, lag, _ in matrices(pairing)]
    found = mantel(pairing, SHUFFLES, seeded())
    assert (found.statistic, found.p_value) == (pytest.approx(direct[0], abs=1e-10), share_reaching(direct))


def test_the_near_repeat_table_and_the_surface_are_plain_counts(pairing):
    radii, windows = [0, 300, 800], [DAY, 7 * DAY, 20 * DAY]
    pairs = distinct(pairing)
    twice = 2 if pairing.one_type and not pairing.forward else 1
    direct = [
        np.histogram2d(d[pairs & ordered], lag[pairs & ordered], [np.r_[-1, radii] + 1e-6, np.r_[-1, windows] + 0.5])[0]
        / twice
        for d, lag, ordered in matrices(pairing)
    ]
    counts = count_pairs(pairing, radii, windows, SHUFFLES, seeded())
    table = near_repeats(counts, radii, windows)
    assert (table.observed == direct[0]).all()
    assert table.p_value == pytest.approx(share_reaching(direct))

    distance, lag, ordered = next(matrices(pairing))
    near, soon = (distance <= 800)[pairs], ((lag <= 20 * DAY) & ordered)[pairs]
    assert counts.excess_risk()[2, 2] == pytest.approx(np.mean(near & soon) / (near.mean() * soon.mean()) - 1)
    assert table.expected.sum() == pytest.approx(near.sum() * soon.mean() / twice)
    assert np.isnan(counts.excess_risk()[0, 0])


@pytest.mark.filterwarnings("ignore")
def test_knox_and_mantel_match_pointpats():
    from pointpats import spacetime

    events = pattern(np.random.default_rng(4), 300, "dates")
    places, days = events.places, events.t[:, None] / DAY
    theirs = spacetime.Knox(places, days, delta=500, tau=14, permutations=0)
    ours = knox(count_pairs(Pairing(events), [500], [14 * DAY], SHUFFLES, seeded()), 500, 14 * DAY)
    assert ours.observed == theirs.statistic_
    assert ours.expected == pytest.approx(theirs.expected[0, 0])
    # Theirs is P(X > n), which leaves out the observed count itself.
    assert ours.p_poisson == pytest.approx(theirs.p_poisson + poisson.pmf(ours.observed, ours.expected))
    plain = spacetime.mantel(places, days, permutations=0, scon=0, spow=1, tcon=0, tpow=1)
    assert mantel(Pairing(events), SHUFFLES, seeded()).statistic == pytest.approx(plain)


def test_batches_of_shuffles_change_nothing(monkeypatch):
    rng = np.random.default_rng(5)
    pairing = Pairing(pattern(rng, 100, "dense"), pattern(rng, 100, "dense"), forward=True)

    def results():
        test = kst(pairing, CLOSE, SHUFFLES, seeded())
        close = knox(count_pairs(pairing, [500], [DAY], SHUFFLES, seeded()), 500, DAY)
        plain = mantel(pairing, SHUFFLES, seeded())
        return test.margin, test.witness[0], close.expected, close.p_value, plain.statistic, plain.p_value

    whole = results()
    monkeypatch.setattr(permutations, "_ENTRIES_AT_ONCE", 700)
    assert results() == pytest.approx(whole)


@pytest.mark.parametrize("same", ["place", "time", "nothing near"])
@pytest.mark.parametrize("two_types", [False, True])
def test_patterns_that_cannot_interact_give_no_evidence(same, two_types):
    rng = np.random.default_rng(6)

    def flat(shift):
        x, t = rng.uniform(0, 900, 50), rng.uniform(0, 90 * DAY, 50)
        x = {"place": 0 * x, "time": x, "nothing near": (np.arange(50) + shift) * 1e5}[same]
        return Pattern.of(x, x, 0 * t if same == "time" else t)

    pairing = Pairing(flat(0), flat(0.5) if two_types else None)
    assert kst(pairing, CLOSE, SHUFFLES, rng).p_value == 1
    assert kernel_mantel(pairing, CLOSE, SHUFFLES, rng).p_value == 1
    assert knox(count_pairs(pairing, [2000], [DAY], SHUFFLES, rng), 2000, DAY).p_value == 1


def test_times_a_century_apart_do_not_overflow():
    events = Pattern.of(np.zeros(3), np.zeros(3), np.array([0, 2.0**32, 2.0**32 + 5]))
    assert count_pairs(Pairing(events), [1], [DAY], 0, seeded()).dealt.item() == 1


def test_no_matrix_of_all_pairs_is_built():
    rng = np.random.default_rng(8)
    pairing = Pairing(scattered(rng, 4000), scattered(rng, 8000), forward=True)
    tracemalloc.start()
    kst(pairing, CLOSE, SHUFFLES, rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * pairing.size / 4


def test_too_many_pairs_are_cut_to_the_latest():
    rng = np.random.default_rng(9)
    whole = Pairing(scattered(rng, 1000), scattered(rng, 2000))
    assert whole.within_budget(np.inf, 2e6, 1000) is whole
    cut = whole.within_budget(np.inf, 5e5, 1000)
    assert cut.size == pytest.approx(5e5, rel=0.1)
    assert cut.targets.t[-1] == whole.targets.t[-1]
    assert cut.leaders.t[0] >= cut.targets.t[0]
