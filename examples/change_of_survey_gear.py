"""Did a survey's catchability change with its gear? Split it at that year, and compare the fits."""

from pathlib import Path

import numpy as np
import pandas as pd

import fishjax as fj

cpue = pd.read_csv(Path(__file__).parent.parent / "models" / "year-class-curve" / "cpue.csv")
cpue.loc[(cpue["fleet"] == "offshore") & (cpue["year"] >= 2018), "cpue"] *= 2  # new gear that catches twice as much

terms = "yclass + age + fleet"
whole = fj.fit(fj.YearClassCurve(cpue, terms, candidates=[]))
split = fj.fit(fj.YearClassCurve(cpue, terms, candidates=[], split={"offshore": 2018}))

for name, fit in {"One survey": whole, "Split at 2018": split}.items():
    z, aicc = (fit.table().set_index("quantity").loc[[quantity], "estimate"].iloc[0] for quantity in ("z", "aicc"))
    print(f"{name}: Z {z:.2f}, AICc {aicc:.1f}")

change = split.table().query("quantity == 'fleet_effect' and fleet == 'offshore 2018-2024'").iloc[0]
factor, lower, upper = np.exp(change[["estimate", "lower", "upper"]].astype(float))
print(f"Catchability changed by a factor of {factor:.2f} (95% interval {lower:.2f} to {upper:.2f}).")
