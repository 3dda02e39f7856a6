"""Assess a stock from DataFrames, see what the result is sensitive to, and save the report."""

from pathlib import Path

import pandas as pd

import fishjax as fj

data = Path(__file__).parent.parent / "models" / "length-sra"
model = fj.LengthSRA(
    catch_at_length=pd.read_csv(data / "catch_at_length.csv"),
    index=pd.read_csv(data / "index.csv"),
    at_age=pd.read_csv(data / "at_age.csv"),
    natural_mortality=0.3567,
    growth={"linf": 68.0, "k": 0.3, "t0": -0.1, "cv": 0.08},
    recruitment_sd=0.6,
    index_sd=0.2,
    priors={"log_kappa": {"mean": 2.3026, "sd": 0.5}, "log_q": {"mean": 0.0, "sd": 0.5}},
)
fit = fj.fit(model)
print(fit)

sensitivity = fj.sensitivity(fit)
depletion = sensitivity.query("quantity == 'depletion' and year == 2024")
print(depletion.sort_values("elasticity", key=abs, ascending=False)[["input", "elasticity"]].head())
fit.with_tables(sensitivity=sensitivity).save("out/assessment")
