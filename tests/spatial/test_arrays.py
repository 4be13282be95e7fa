import numpy as np
import pytest

from app.spatial.arrays import first_with_same_key, stable_order


@pytest.mark.parametrize(("count", "largest"), [(0, 5), (1, 5), (1000, 20), (1000, 2**40), (1000, 2**61)])
def test_the_fast_sorts_agree_with_numpy(count, largest):
    rng = np.random.default_rng(count)
    keys = rng.choice(rng.integers(-largest, largest, 300), count)
    assert (stable_order(keys) == np.argsort(keys, kind="stable")).all()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    assert (first_with_same_key(keys) == first[inverse]).all()
