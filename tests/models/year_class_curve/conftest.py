import pandas as pd
import pytest

import fishjax as fj


@pytest.fixture(scope="session")
def folder(root):
    return root / "models" / "year-class-curve"


@pytest.fixture
def cpue(folder):
    """Tests keep to these fleets, years and ages where they can, and so share one compilation."""
    return pd.read_csv(folder / "cpue.csv")


@pytest.fixture(scope="session")
def fit(folder):
    return fj.fit(fj.load(folder / "model.toml"))


@pytest.fixture(scope="session")
def rows():
    def of(result, quantity, level=0.95):
        table = result.table(level)
        return table[table["quantity"] == quantity].reset_index(drop=True)

    return of
