import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def values():
    """One quantity of a result, indexed by cohort."""
    return lambda result, name="strength": result.table().query("quantity == @name").set_index("cohort")


@pytest.fixture(scope="session")
def survey():
    """Random fish of three gears, in hauls, with every probability in play."""
    random, size = np.random.default_rng(0), 900
    year, month = random.integers(2010, 2015, size), random.integers(6, 12, size)
    age = random.integers(0, 5, size)
    return pd.DataFrame(
        {
            "sample": year,
            "haul": random.integers(0, 12, size),
            "year": year,
            "month": month,
            "age": age,
            "length": np.round(random.normal(20 + 9 * age, 2), 1),
            "gear": random.choice(["trawl", "net", "seine"], size),
            "count": random.integers(1, 9, size),
            "p_aged": random.uniform(0.5, 1, size),
            "p_present": random.uniform(0.7, 1, size),
            "p_population": 0.01,
        }
    )


@pytest.fixture(scope="session")
def inputs():
    return {
        "hatch_month": 4,
        "natural_mortality": [1.2, 0.7, 0.5, 0.4, 0.3],
        "fishing_mortality": {year: 0.05 * (year % 7) for year in range(2006, 2015)},
        "gears": {
            "trawl": {"logistic": {"slope": 0.3, "length50": 18}},
            "net": {"dome": {"slope": 0.5, "length50": 15, "decline_slope": 0.1, "decline_length50": 55}},
            "seine": {"table": {"length": [5, 30, 70], "selectivity": [1, 0.8, 0.3]}},
        },
        "abundance_ages": [0, 2.5],
    }
