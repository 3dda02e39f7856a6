"""Find out whether cohorts differ in juvenile mortality, and forecast the recruitment of the youngest."""

from pathlib import Path

import pandas as pd

import fishjax as fj

surveys = pd.read_csv(Path(__file__).parent.parent / "models/juvenile-mortality/abundance.csv")
ages = {"initial_age": 0.4, "survival_age": 3.0}

# A small p-value rejects one mortality for all.
shared = fj.JuvenileMortality(surveys, **ages)
print(shared.compare(fj.JuvenileMortality(surveys, **ages, levels="cohort")).to_string(index=False))

# Nobody knows yet which level a young cohort belongs to, so let its first surveys and the other cohorts say.
fit = fj.fit(fj.JuvenileMortality(surveys, **ages, levels="hierarchical"))
print(fit.headline().query("quantity == 'forecast'").to_string(index=False))
