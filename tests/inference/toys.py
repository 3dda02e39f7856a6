"""Models whose answers are known exactly."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import stats

import fishjax as fj

GROUPS, YEARS = 6, 5
TIMES = np.arange(YEARS) - 2.0


class Linear(fj.Model):
    """y = level + slope·time + a random effect for each fleet + noise."""

    random_effect_scales = ("effect_sd",)

    def parameters(self):
        effects = fj.Parameter(jnp.zeros(GROUPS), axes=("fleet",), random=True)
        return {"level": fj.Parameter(self.data["y"].value.mean()), "slope": fj.Parameter(0.0), "effects": effects}

    def mean(self, p):
        return p["level"] + p["slope"] * TIMES[None, :] + p["effects"][:, None]

    def log_density(self, p):
        y = norm.logpdf(self.data["y"].value, self.mean(p), self.inputs["sd"])
        return {"y": y, "effects": norm.logpdf(p["effects"], 0, self.inputs["effect_sd"])}

    def derived(self, p):
        return {
            "trend": fj.Quantity(p["level"] + p["slope"] * TIMES, ("year",), headline=True),
            "effects": fj.Quantity(p["effects"], ("fleet",)),
        }

    def simulate(self, p, key):
        return {"y": self.mean(p) + self.inputs["sd"] * jax.random.normal(key, (GROUPS, YEARS))}

    def draw_random_effects(self, p, key):
        return {"effects": self.inputs["effect_sd"] * jax.random.normal(key, (GROUPS,))}

    def input_bounds(self, key):
        return 0.0, None


def linear(fleets="abcdef"):
    rng = np.random.default_rng(0)
    y = 3 + 0.5 * TIMES + rng.normal(0, 1, (GROUPS, 1)) + rng.normal(0, 0.6, (GROUPS, YEARS))
    y[0, :2] = y[3, 4] = np.nan
    return Linear(
        data={"y": fj.Observed(y, ("fleet", "year"))},
        inputs={"sd": 0.6, "effect_sd": 0.9},
        priors={"level": {"mean": 2, "sd": 1.5}, "slope": {"mean": 0, "sd": 1}},
        labels={"fleet": list(fleets), "year": range(2001, 2006)},
    )


def design(model):
    """The observations, and the matrix that takes (level, slope, effects) to their means."""
    seen = np.asarray(model.data["y"].weight).ravel() > 0
    matrix = np.column_stack(
        [np.ones(GROUPS * YEARS), np.tile(TIMES, GROUPS), np.repeat(np.eye(GROUPS), YEARS, axis=0)]
    )
    return np.asarray(model.data["y"].value).ravel()[seen], matrix[seen]


def exact_posterior(model):
    """The mean and covariance of (level, slope, effects)."""
    (y, matrix), sd = design(model), float(model.inputs["sd"])
    prior_precision = np.r_[1.5, 1, np.full(GROUPS, float(model.inputs["effect_sd"]))] ** -2
    covariance = np.linalg.inv(matrix.T @ matrix / sd**2 + np.diag(prior_precision))
    return covariance @ (matrix.T @ y / sd**2 + prior_precision * np.r_[2, np.zeros(GROUPS + 1)]), covariance


def exact_marginal(model, level, slope, effect_sd, sd=0.6):
    """The negative log density of the data and the two priors, with the effects integrated out."""
    y, matrix = design(model)
    covariance = effect_sd**2 * matrix[:, 2:] @ matrix[:, 2:].T + sd**2 * np.eye(len(y))
    likelihood = stats.multivariate_normal.logpdf(y, matrix[:, :2] @ [level, slope], covariance)
    return -likelihood - stats.norm.logpdf(level, 2, 1.5) - stats.norm.logpdf(slope, 0, 1)


def estimates(result, *names, column="estimate"):
    table = result.table()
    return np.concatenate([table.loc[table["quantity"] == name, column].to_numpy() for name in names])


class Awkward(fj.Model):
    """One compiled model with several ways to fail, chosen by its inputs."""

    def parameters(self):
        return {"a": fj.Parameter(0.1, spread=3.0), "b": fj.Parameter(1.0), "size": fj.Parameter(1.0, lower=0.0)}

    def log_density(self, p):
        i = self.inputs
        wells = jnp.logaddexp(-8 * (p["a"] - 2) ** 2, -8 * (p["a"] + 2) ** 2 - 0.5)
        return {
            "a": jnp.where(i["wells"] > 0, wells, -((p["a"] + p["b"]) ** 2)),
            "b": -i["tie"] * p["b"] ** 2 + jnp.log(i["finite"]),
            "size": -1 / p["size"] - i["cap"] * p["size"],
        }
