from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from fishjax.diagnostics.observations import runs_p_value
from fishjax.diagnostics.peels import mase, mohns_rho


def test_rho_aligns_peels_by_year():
    full = pd.Series([10.0, 20, 40, 50], [2001, 2002, 2003, 2004])
    peels = [pd.Series([44.0, 9], [2003, 2002]), pd.Series([7.0, 26], [2001, 2002])]
    assert mohns_rho(full, peels) == pytest.approx((0.1 + 0.3) / 2)


def test_mase_by_hand():
    observed, predicted, previous = (pd.Series(np.exp(logs)) for logs in ([1.0, 2], [1.1, 1.7], [0.0, 1]))
    assert mase(observed, predicted, previous) == pytest.approx(0.2)


@pytest.mark.parametrize("seed", range(5))
def test_the_runs_test_matches_counting_every_order(seed):
    def runs(signs):
        return 1 + np.count_nonzero(np.diff(signs))

    residuals = np.random.default_rng(seed).normal(size=11)
    above = residuals > 0
    orders = [np.isin(np.arange(11), places) for places in combinations(range(11), above.sum())]
    assert runs_p_value(residuals) == pytest.approx(np.mean([runs(order) <= runs(above) for order in orders]))


def test_the_runs_test_is_one_sided():
    assert runs_p_value([1, -1] * 6) == 1
    assert runs_p_value([1] * 6 + [-1] * 6) == pytest.approx(2 / 924)
    assert runs_p_value([1] * 10) < 0.05
