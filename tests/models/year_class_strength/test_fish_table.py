"""Bad tables and settings, and fish without an age."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fishjax as fj

FISH = pd.DataFrame({"date": ["2020-06-01", "2020-06-02"], "age": [1, 2], "length": [30.0, 40.0]})
LOGISTIC = {"logistic": {"slope": 0.5, "length50": 20}}


def build(fish=FISH, key=None, **options):
    return fj.YearClassStrength(fish, key, **{"hatch_month": 6, "natural_mortality": 0.0} | options)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"p_aged": [1, 0]}, {}, r"row 2.*\(0, 1\]"),
        ({"p_present": [1, 1.2]}, {}, r"row 2.*\(0, 1\]"),
        ({"p_population": [1, None]}, {}, "row 2.*p_population is missing"),
        ({"age": [1, -1]}, {}, "row 2.*negative"),
        ({"age": [1, 1.5]}, {}, "row 2.*whole number of years"),
        ({"age": [1, 2020]}, {}, "row 2.*at most 300"),
        ({"count": [1, -3]}, {}, "row 2.*negative"),
        ({}, {"natural_mortality": [1, 0.5]}, "row 2.*age is 2, beyond the mortality schedule"),
        ({}, {"fishing_mortality": {2019: 0.1, 2020: 0.1}}, "row 2.*2018 to 2020, beyond the mortality schedule"),
        ({}, {"fishing_mortality": {2018: 0.1, 2019: 0.1}}, "row 1.*beyond the mortality schedule"),
        ({"gear": ["trawl", "trwal"]}, {"gears": {"trawl": LOGISTIC}}, "row 2.*'trwal' is unknown.*'trawl'"),
        ({}, {"gears": {"trawl": LOGISTIC, "net": {}}}, "no column 'gear'"),
        ({"date": ["06/06/2020", "06/07/2020"]}, {}, "row 2.*day and month could be swapped.*date_order"),
        ({"length": [30, None]}, {"selectivity": LOGISTIC}, "row 2.*no length"),
        ({}, {"selectivity": {"table": {"length": [0, 35], "selectivity": [1, 1]}}}, "row 2.*40, outside"),
        ({}, {"selectivity": {"table": {"length": [0, 40], "selectivity": [1, 0]}}}, "row 2.*could not have been"),
        ({"age": [None, None]}, {}, "No fish is left.*2 fish have no age"),
        ({"age": [1, None], "p_aged": 0.5}, {"key_length_step": 20}, "row 1.*count twice"),
        ({"age": [1, None], "sample": ["a", "b"]}, {"key_length_step": 20}, "row 2.*no aged fish"),
        ({}, {"hatch_month": None}, "'hatch_month' is missing"),
        ({}, {"resolution": "day"}, "'hatch_month' has no part"),
        ({}, {"natural_mortality": -0.2}, "biology.natural_mortality.*from 0"),
        ({}, {"natural_mortality": "0.2"}, "without quotes"),
        ({}, {"natural_mortality": {1: 0.2}}, "starts at age 1"),
        ({}, {"fishing_mortality": {2018: 0.1, 2020: 0.1}}, "no rate for 2019"),
        ({}, {"fishing_mortality": [0.1]}, "year of each rate"),
        ({}, {"hatch_spread": [0.5, 0.5]}, "odd number"),
        ({}, {"selectivity": LOGISTIC, "gears": {"net": {}}}, "Keep one"),
        ({}, {"natural_mortality": [1, 1, 1], "abundance_ages": [4]}, "abundance_ages.*beyond"),
    ],
)
def test_bad_input_is_refused_with_its_place(columns, options, message):
    with pytest.raises(fj.InputError, match=message):
        build(FISH.assign(**columns), **options)


def test_ages_in_days_are_not_taken_for_years():
    with pytest.raises(fj.InputError, match="not in years"):
        build(FISH.rename(columns={"age": "Age (days)"}))


def test_a_sample_for_each_haul_of_centuries_is_refused():
    fish = pd.DataFrame({"sample": range(20_000), "year": 2020, "month": 9, "age": np.arange(20_000) % 300})
    with pytest.raises(fj.InputError, match="over the limit"):
        build(fish)


def test_months_can_be_names(values):
    fish = pd.DataFrame({"Year": 2020, "Month": ["Sept", "september"], "Age (years)": [1, 2], "length": [30, 40]})
    assert_allclose(values(fj.fit(build(fish, natural_mortality=1.2)))["estimate"], np.exp([2.8, 1.6]))


MIXED = pd.DataFrame(
    [(1, 21, 30), (2, 22, 10), (2, 33, 20), (None, 24, 400), (None, 38, 100), (None, 41, 6), (None, None, 5)],
    columns=["age", "length", "count"],
).assign(date="2020-09-01", p_population=1e-6)


def test_unaged_fish_are_counted_and_reported(values):
    result = fj.fit(build(MIXED))
    assert_allclose(values(result)["estimate"], [30e6, 30e6])
    assert any("511 fish have no age" in warning and "too low" in warning for warning in result.warnings)
    assert result.tables["fish_used"]["fish"].tolist() == [60, 0, 511, 0, 0]


def test_a_samples_own_key_has_the_variance_of_double_sampling(values):
    result = fj.fit(build(MIXED, key_length_step=10))
    assert_allclose(values(result)["estimate"], [(110 + 126) * 1e6, 330e6])
    assert result.tables["fish_used"]["fish"].tolist() == [60, 506, 5, 0, 0]
    assert any("6 unaged fish are in a length class with no aged" in warning for warning in result.warnings)
    random = np.random.default_rng(4)
    young = random.poisson(440, 100_000) * random.binomial(40, 0.75, 100_000) / 40
    assert_allclose(values(result)["se"][2019], 1e6 * young.std(), rtol=0.02)


def test_a_given_key_may_be_long_or_wide(values):
    wide = pd.DataFrame({"length": ["20-30", "30-40", "40+"], "1": [6, 1, 0], "2": [4, 9, 10]})
    long = wide.melt("length", var_name="age", value_name="count")
    shares = long.assign(count=long["count"] / 10)
    found = [values(fj.fit(build(MIXED, key))) for key in (wide, long, shares)]
    for rows in found:
        assert_allclose(rows["estimate"], [(30 + 160 + 90 + 6) * 1e6, (30 + 240 + 10) * 1e6])
    assert_allclose(found[0]["se"] ** 2 - found[2]["se"] ** 2, 1e12 * (400**2 * 0.024 + 100**2 * 0.009))
    with pytest.raises(fj.InputError, match=r"row 6.*no fish of its length, 41"):
        build(MIXED, wide[:2])


@pytest.mark.parametrize(
    ("column", "message"),
    [({"sample": "autumn"}, r"row 2.*'autumn' began a year or more"), ({"Number": [3, 1, 2]}, "count fish or number")],
)
def test_columns_that_would_multiply_an_estimate_are_refused(column, message):
    fish = pd.DataFrame({"year": [2010, 2011, 2012], "month": 10, "age": 2, **column})
    with pytest.raises(fj.InputError, match=message):
        fj.YearClassStrength(fish, hatch_month=4, natural_mortality=0.4)
