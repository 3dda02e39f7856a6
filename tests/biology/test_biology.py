import jax
import numpy as np
import pytest
from scipy import optimize, stats

from fishjax import biology


def random_stock(seed):
    rng = np.random.default_rng(seed)
    ages = np.arange(1.0, 13.0)
    weight = (1 - np.exp(-rng.uniform(0.15, 0.5) * ages)) ** 3
    fecundity = weight / (1 + np.exp(rng.uniform(2, 4) - ages))
    stock = biology.Stock(100.0, rng.uniform(4, 20), np.full(12, rng.uniform(0.1, 0.4)), weight, fecundity)
    return stock, rng.uniform(0.5, 1.5, 12)


def settle(stock, selectivity, fishing_mortality):
    """Spawners per recruit and yield, by running a cohort to extinction and the stock to equilibrium."""

    def per_recruit(f):
        alive, spawners, catch = 1.0, 0.0, 0.0
        for year in range(600):
            age = min(year, 11)
            spawners += alive * stock.fecundity[age]
            catch += alive * (1 - np.exp(-f * selectivity[age])) * stock.weight[age]
            alive *= np.exp(-stock.natural_mortality[age] - f * selectivity[age])
        return spawners, catch

    (spawners, catch), unfished, recruits = per_recruit(fishing_mortality), per_recruit(0)[0], stock.r0
    for _ in range(500):
        biomass = recruits * spawners
        recruits = stock.kappa / unfished * biomass / (1 + (stock.kappa - 1) / (stock.r0 * unfished) * biomass)
    return spawners / unfished, recruits * catch


@jax.jit
def points(stock, selectivity, target):
    return biology.spr_fishing_mortality(stock, selectivity, target), biology.msy_fishing_mortality(stock, selectivity)


@pytest.mark.parametrize("seed", range(4))
def test_reference_points_match_a_plain_search(seed):
    stock, selectivity = random_stock(seed)
    (f_target, has_target), (f_msy, has_msy) = points(stock, selectivity, 0.4)
    peak = optimize.minimize_scalar(
        lambda f: -settle(stock, selectivity, f)[1], bounds=(0.01, 0.5), options={"xatol": 1e-9}
    )
    assert has_target and has_msy
    assert settle(stock, selectivity, float(f_target))[0] == pytest.approx(0.4, rel=1e-10)
    assert f_msy == pytest.approx(peak.x, rel=1e-5)
    assert biology.equilibrium(stock, selectivity, f_msy).catch == pytest.approx(-peak.fun, rel=1e-9)


def test_reference_points_have_the_derivatives_of_their_roots():
    stock, selectivity = random_stock(0)

    def both(kappa, target):
        found = points(stock._replace(kappa=kappa), selectivity, target)
        return found[0][0] + found[1][0]

    slope = jax.jvp(both, (8.0, 0.4), (1.0, 0.1))[1]
    assert slope == pytest.approx(float(both(8.0001, 0.40001) - both(7.9999, 0.39999)) / 2e-4, rel=1e-6)


def test_points_that_do_not_exist_say_so():
    stock, _ = random_stock(0)
    (_, has_target), (_, has_msy) = points(stock, np.where(np.arange(12) > 10, 1.0, 0.0), 0.05)
    assert not has_target and not has_msy


@pytest.mark.parametrize("seed", range(4))
def test_length_key_matches_scipy_even_far_into_the_tail(seed):
    rng = np.random.default_rng(seed)
    mean, edges = np.sort(rng.uniform(15, 60, 6)), 10 + np.cumsum(rng.uniform(1, 6, 15))
    key = np.asarray(biology.length_at_age_key(mean, 0.1 * mean, edges))
    open_edges = np.r_[-np.inf, edges[1:-1], np.inf]
    assert key == pytest.approx(np.diff(stats.norm.cdf(open_edges, mean[:, None], 0.1 * mean[:, None])), abs=1e-14)
    assert key[0, -1] == pytest.approx(stats.norm.sf(edges[-2], mean[0], 0.1 * mean[0]), rel=1e-9, abs=0)
    assert key.sum(axis=1) == pytest.approx(1)


def test_curves_pass_through_their_defining_points():
    assert biology.logistic(np.array([3.0, 5.0]), 3.0, 5.0) == pytest.approx([0.5, 0.95])
    assert biology.steepness(16.0) == pytest.approx(0.8)
    assert biology.beverton_holt(1.0, 7.0) == pytest.approx(1)
    assert biology.mean_length(np.log(2) / 0.3 - 0.5, 60.0, 0.3, -0.5) == pytest.approx(30)
    lengths, dome = np.linspace(10, 70, 6001), 0.1
    written = (
        (1 - dome) ** -1
        * ((1 - dome) / dome) ** dome
        * np.exp(0.7 * dome * (28 - lengths))
        / (1 + np.exp(0.7 * (28 - lengths)))
    )
    assert np.asarray(biology.thompson(lengths, 28.0, 0.7, dome)) == pytest.approx(written)
    assert biology.thompson(28.0, 28.0, 0.7, 0.0) == pytest.approx(0.5)
