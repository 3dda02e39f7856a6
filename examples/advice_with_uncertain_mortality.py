"""Carry uncertainty in natural mortality through the posterior into a decision table."""

from pathlib import Path

import fishjax as fj

model = fj.load(Path(__file__).parent.parent / "models" / "length-sra" / "model.toml")
model = model.with_priors({"natural_mortality": {"distribution": "lognormal", "median": 0.36, "sd": 0.15}})
posterior = fj.sample(model, seed=1)
print(posterior.headline(level=0.9))

advice = fj.project(posterior, catch=[30, 60, 90], years=10)
print(advice)
advice.save("out/advice")
