"""Counts of fish, as simulators draw them."""

import jax
import jax.numpy as jnp
from jax import Array

# JAX draws Poisson counts in single precision. Above this mean, the normal is closer.
_LARGE_MEAN = 1e4


def draw_poisson(key: Array, mean: Array) -> Array:
    large = mean > _LARGE_MEAN
    rounded = jnp.round(mean + jnp.sqrt(mean) * jax.random.normal(jax.random.fold_in(key, 1), mean.shape))
    return jnp.where(large, rounded, jax.random.poisson(key, jnp.where(large, 0.0, mean)))
