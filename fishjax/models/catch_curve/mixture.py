"""The likelihood: a sample is a mixture of ages, whose log numbers scatter about a line of slope −Z."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from fishjax.biology import length_at_age_key
from fishjax.biology.catch_curve import log_catch_regression
from fishjax.shapes import ByAge, ByAgeLength, Scalar

# Ages before the first are partly recruited. They are nearly free, about a limb that falls by this much a year.
_YOUNG_DROP, _YOUNG_SD = 0.5, 1.5
# This share of a sample may lie at any length, so that one stray record cannot stretch the length spread.
STRAYS = 1e-6
TYPICAL_RECRUITMENT_SD = 0.6
TYPICAL_SPREAD = 0.05


def default_priors(longest: float) -> dict[str, tuple[str, dict[str, float]]]:
    """For each parameter, the key and the normal prior that it has unless the user gives another."""
    return {
        "z": ("log_z", {"mean": np.log(0.5), "sd": 1.25}),
        "recruitment.sd": ("log_recruitment_sd", {"mean": np.log(TYPICAL_RECRUITMENT_SD), "sd": 0.5}),
        "length_sd": ("log_length_sd", {"mean": np.log(TYPICAL_SPREAD * longest), "sd": 0.7}),
        "length_sd_power": ("length_sd_power", {"mean": 0.5, "sd": 0.5}),
        "overdispersion": ("log_overdispersion", {"mean": 0.0, "sd": 2.5}),
    }


def positive_length(mean: ByAge) -> ByAge:
    """A curve can be negative at birth, where a spread in proportion to length would be too."""
    return jnp.maximum(mean, 0.05 * mean[-1])


def power_spread(mean: ByAge, sd: ArrayLike, power: ArrayLike) -> ByAge:
    """`sd` is that at half the greatest mean length. A power of 0 keeps it constant, and 1 keeps the cv constant."""
    return sd * jnp.exp(power * jnp.log(2 * positive_length(mean) / mean[-1]))


def length_key(mean: ByAge, sd: ByAge, edges: Array) -> ByAgeLength:
    """The last bin is open. Fish below the first are unseen, since a table often starts at a size limit."""
    return length_at_age_key(mean, sd, jnp.append(edges[0] - 1, edges))[:, 1:]


def about_line(
    age: Array, first: Array, log_abundance: Scalar, z: Scalar, sd: Scalar, plus_group: bool
) -> tuple[ByAge, ByAge]:
    """The mean and sd of log numbers at age: equation 1 from the `first` age on.

    A plus group is a sum of lognormal year classes, taken as the lognormal with their mean and variance.
    """
    young = age < first
    mean = log_abundance + jnp.where(young, _YOUNG_DROP, -z) * (age - first)
    spread = jnp.where(young, _YOUNG_SD, sd)
    if plus_group:
        variance = jnp.log1p(jnp.expm1(sd**2) * jnp.tanh(z / 2))
        oldest = age == len(age) - 1
        mean = mean + jnp.where(oldest, (sd**2 - variance) / 2 - jnp.log(-jnp.expm1(-z)), 0.0)
        spread = jnp.where(oldest, jnp.sqrt(variance), spread)
    return mean, spread


def poisson_density(count: Array, mean: Array) -> Array:
    return count * jnp.log(mean) - mean - gammaln(count + 1)


def _log_rising(x: Array, steps: Array) -> Array:
    """log Γ(x + steps) − log Γ(x), by Stirling's series six places further on.

    Differences of `gammaln` lose digits when x is large, and its higher derivatives are many times slower.
    """

    def remainder(x: Array) -> Array:
        inverse, pair = 1 / (x + 6), x * (x + 5)
        square = inverse**2
        series = 1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))
        return series * inverse - jnp.log(pair * (pair + 4) * (pair + 6))

    main = (x + steps + 5.5) * jnp.log1p(steps / (x + 6)) + steps * (jnp.log(x + 6) - 1)
    return main + remainder(x + steps) - remainder(x)


def overdispersed_density(count: Array, mean: Array, overdispersion: Scalar) -> Array:
    """The negative binomial with variance mean × (1 + overdispersion), which also suits numbers raised to a catch."""
    size = mean / overdispersion
    ways = _log_rising(size, count) - gammaln(count + 1)
    return ways + count * jnp.log(overdispersion) - (count + size) * jnp.log1p(overdispersion)


class Anchor(NamedTuple):
    """What one sample's fit takes from its data beforehand: where it starts, and which cells are in its `window`.

    `centring` says, from 0 to 1, how far each age's numbers are fixed by the data and not by the line. It and
    `reference` only shape the space that a sampler moves in; the posterior does not depend on them.
    """

    first: Array
    window: Array
    usable: Array
    z: Scalar
    log_abundance: Scalar
    dispersion: Scalar
    reference: ByAge
    centring: ByAge


def window(first: Array, cells: int, edges: Any, bounds: Any) -> Array:
    """The ages from the first on, or the bins that slicing would give to them."""
    if edges is None:
        return jnp.arange(cells) >= first
    return (edges[1:] + edges[:-1]) / 2 >= jnp.append(-jnp.inf, bounds)[first]


def starting_line(sliced: ByAge, single: Array, first: Array) -> tuple[Scalar, Scalar]:
    """A rough Z and log abundance, whatever the sample."""
    age = jnp.arange(len(sliced))
    line = log_catch_regression(age - first, sliced, single & (age >= first), jnp.sqrt(sliced))
    z = jnp.clip(jnp.nan_to_num(-line.slope, nan=0.5), 0.1, 2.0)
    return z, jnp.log1p(jnp.sum(jnp.where(age >= first, sliced, 0.0)) * -jnp.expm1(-z))


def rough_dispersion(counts: Array, window: Array) -> Scalar:
    """Variance over mean, from how far each bin stands out from its neighbours."""
    inner = window[:-2]
    roughness = jnp.sum(jnp.where(inner, jnp.diff(counts, 2) ** 2, 0.0)) / 6
    return jnp.maximum(roughness / (1 + jnp.sum(jnp.where(inner, counts[1:-1], 0.0))), 1.0)


def distinctness(mean: ByAge, sd: ByAge) -> ByAge:
    """The share of the contrast between neighbouring year classes that survives the overlap of their lengths."""
    return jnp.exp(-((2 * sd / jnp.maximum(jnp.gradient(mean), 1e-9)) ** 2))  # type: ignore[arg-type]


def effects_prior(mean: Array, sd: Array, anchor: Anchor) -> tuple[Array, Array]:
    """The mean and sd of the random effects, which are partly centred log numbers."""
    unit = sd ** (1 - anchor.centring)
    return anchor.centring * (mean - anchor.reference) / unit, sd / unit


def log_numbers(effects: Array, mean: Array, sd: Array, anchor: Anchor) -> Array:
    centre, spread = effects_prior(mean, sd, anchor)
    return mean + sd * (effects - centre) / spread


def draw_counts(key: Array, mean: Array, overdispersion: Scalar | None) -> Array:
    mixing, counting = jax.random.split(key)
    if overdispersion is not None:
        mean = overdispersion * jax.random.gamma(mixing, mean / overdispersion)
    # JAX draws Poisson counts in single precision, which distorts large ones.
    large = mean > 1e4
    rounded = jnp.round(mean + jnp.sqrt(mean) * jax.random.normal(jax.random.fold_in(counting, 1), mean.shape))
    return jnp.where(large, rounded, jax.random.poisson(counting, jnp.where(large, 0.0, mean)))
