"""Define a model of your own, then fit, sample and differentiate it: a Schaefer surplus-production model."""

import fishjax as fj  # isort: skip  (first, so that JAX starts in double precision)

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist


class Schaefer(fj.Model):
    fixed_data = ("catch",)

    def parameters(self):
        capacity = 10 * self.data["catch"].value.max()
        q = self.data["index"].value.max() / capacity
        return {
            name: fj.Parameter(start, lower=0.0) for name, start in {"r": 0.3, "capacity": capacity, "q": q}.items()
        }

    def biomass(self, p):
        def year(biomass, catch):
            grown = biomass * jnp.exp(p["r"] * (1 - biomass / p["capacity"]))
            return grown * jnp.exp(-catch / grown), biomass  # Removal in this form never leaves less than nothing.

        return jax.lax.scan(year, p["capacity"] * self.inputs["first_depletion"], self.data["catch"].value)[1]

    def index(self, p):
        return dist.LogNormal(jnp.log(p["q"] * self.biomass(p)), self.inputs["index_sd"], validate_args=False)

    def log_density(self, p):
        return {"index": self.index(p).log_prob(self.data["index"].value)}

    def simulate(self, p, key):
        return {"index": self.index(p).sample(key)}

    def derived(self, p):
        return {"depletion": fj.Quantity(self.biomass(p) / p["capacity"], ("year",), "log", headline=True)}


catch = np.interp(np.arange(30), [0, 12, 18, 29], [20, 140, 50, 60])
model = Schaefer(
    data={"catch": fj.Observed(catch, ["year"]), "index": fj.Observed(np.ones(30), ["year"])},
    inputs={"index_sd": 0.1, "first_depletion": 1.0},
    priors={"r": dist.LogNormal(np.log(0.3), 0.5), "capacity": dist.LogNormal(np.log(1500), 1.0)},
    labels={"year": range(1995, 2025)},
)
truth = {"r": 0.35, "capacity": 1000.0, "q": 0.01}
model = model.with_data(model.simulate(truth, jax.random.key(1)))

fit = fj.fit(model)
print(fit)
print(fj.sample(model, seed=1))
print(fj.sensitivity(fit).query("quantity == 'depletion' and year == 2024"))
