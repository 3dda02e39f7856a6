"""Estimate total mortality from lengths, and see how much it owes to the plus group and to growth."""

from pathlib import Path

import pandas as pd

import fishjax as fj

lengths = pd.read_csv(Path(__file__).parent.parent / "models" / "catch-curve" / "catch_at_length.csv")
stock = {
    "catch_at_length": lengths,
    "by": "year",
    "timing": 0.5,
    "growth": {"linf": 80, "k": 0.2, "t0": -0.5, "cv": 0.07},
}

for plus_group in (6, 9):
    fit = fj.fit(fj.CatchCurve(**stock, plus_group=plus_group))
    print(f"Z with a plus group of {plus_group}; the truth is 0.5")
    print(fit.headline().pivot(index="estimator", columns="year", values="estimate").round(2))

# The per cent change in each estimate for 1% in a growth parameter.
slopes = fj.sensitivity(fit).query("quantity == 'z' and year == 2023 and input.str.contains('linf|k$')")
print(slopes.pivot(index="estimator", columns="input", values="elasticity").round(2))
