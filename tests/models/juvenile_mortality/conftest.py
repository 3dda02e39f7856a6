import pandas as pd
import pytest

import fishjax as fj


@pytest.fixture(scope="session")
def surveys(root):
    """The starter's simulated table. Tests must not change it."""
    return pd.read_csv(root / "models/juvenile-mortality/abundance.csv")


@pytest.fixture(scope="session")
def two_levels():
    return {"high": [1983, 1989, 1990, 1991, 1992], "low": [1984, 1985, 1988, 1993]}


@pytest.fixture(scope="session")
def build(surveys):
    def model(table=surveys, **settings):
        defaults = {"initial_age": 0.4, "survival_age": 3.0, "bootstrap": {"replicates": 199}}
        return fj.JuvenileMortality(table, **defaults | settings)

    return model
