"""Curves for selectivity, vulnerability and maturity."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy
from jax.typing import ArrayLike


def logistic(size: ArrayLike, size50: ArrayLike, size95: ArrayLike) -> Array:
    """A curve in length or age that passes 0.5 at `size50` and 0.95 at `size95`."""
    return jax.nn.sigmoid(math.log(19) * jnp.subtract(size, size50) / jnp.subtract(size95, size50))


def thompson(length: ArrayLike, inflection: ArrayLike, slope: ArrayLike, dome: ArrayLike) -> Array:
    """Thompson's curve (T4.4), with peak 1: logistic at `dome` = 0, and more domed as that nears 1."""
    distance = slope * jnp.subtract(inflection, length)
    rest = jnp.subtract(1.0, dome)
    return jnp.exp(dome * distance - jax.nn.softplus(distance) - xlogy(dome, dome) - xlogy(rest, rest))
