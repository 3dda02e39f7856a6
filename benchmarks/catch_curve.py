"""The paper's whole design for its three estimators, and slicing a million lengths, each beside plain NumPy."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import command, show, warm
from scipy.special import ndtr

import fishjax as fj

DESIGN = """\
estimators = ["regression", "weighted-regression", "chapman-robson"]
mixture_replicates = 0
[cases.swordfish]
"""
GROWTH = {"linf": 238.0, "k": 0.185, "t0": -1.404}


def length_at(age):
    return -GROWTH["linf"] * np.expm1(-GROWTH["k"] * (age - GROWTH["t0"]))


def swordfish_in_numpy(replicates=10_000):
    """Chapman-Robson alone, at the six plus groups. Returns its bias in per cent."""
    rng, age, biases = np.random.default_rng(0), np.arange(41), []
    numbers = np.round(1e4 * np.exp(rng.normal(0, 0.3, (replicates, 41)) - 0.38 * age)).astype(int)
    key = np.diff(ndtr((length_at(np.arange(15) + 0.5) - length_at(age)[:, None]) / (0.04 * 238)), prepend=0, append=1)
    sliced = rng.multinomial(numbers, key).sum(axis=1)
    for plus in (5, 7, 9, 11, 13, 15):
        catch = np.add.reduceat(sliced, np.arange(plus + 1), axis=1)
        recoded = np.arange(plus + 1) - catch[:, :plus].argmax(axis=1)[:, None] - 1
        fish, total_age = (catch * (recoded >= 0)).sum(axis=1), (catch * np.maximum(recoded, 0)).sum(axis=1)
        usable = total_age > 0
        biases.append(np.mean(np.log1p((fish - catch[:, -1])[usable] / total_age[usable])) / 0.38 * 100 - 100)
    return biases


with tempfile.TemporaryDirectory() as scratch:
    (design := Path(scratch) / "design.toml").write_text(DESIGN)
    used = command("study", "catch-curve", "--scenarios", design, "--out", scratch)
    ours = pd.read_csv(Path(scratch) / "study.csv").query("scenario == 'swordfish' and estimator == 'chapman-robson'")
show("54 scenarios and swordfish, 10,000 replicates, first run", used.seconds, "s", at_most=60)
show("  memory", used.gigabytes, "GB", at_most=2)
started = time.perf_counter()
np.testing.assert_allclose(ours["bias"], swordfish_in_numpy(), atol=0.6)
show("  NumPy, one estimator, no errors or report (scaled up from one)", 55 * (time.perf_counter() - started), "s")

rng = np.random.default_rng(1)
lengths = np.abs(rng.normal(length_at(rng.geometric(0.3, 1_000_000) - 1), 9.5))


def sliced_by_fishjax():
    return fj.fit(fj.CatchCurve(lengths=lengths, growth=GROWTH, plus_group=9)).table()


def sliced_by_numpy():
    return np.bincount(np.searchsorted(length_at(np.arange(9) + 0.5), lengths, side="right"))


np.testing.assert_array_equal(sliced_by_fishjax().query("quantity == 'catch_at_age'")["estimate"], sliced_by_numpy())
show("A million lengths checked, sliced and estimated, warm", warm(sliced_by_fishjax), "s", at_most=2)
show("  NumPy, slicing alone", warm(sliced_by_numpy), "s")
