"""Beverton-Holt recruitment, in terms of the Goodyear compensation ratio κ."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def beverton_holt(depletion: ArrayLike, kappa: ArrayLike) -> Array:
    """Expected recruits as a share of R0, given spawning biomass as a share of its unfished level (T3.6)."""
    return jnp.multiply(kappa, depletion) / (1 + (kappa - 1) * depletion)


def steepness(kappa: ArrayLike) -> Array:
    """The share of R0 recruited at a fifth of the unfished spawning biomass."""
    return beverton_holt(0.2, kappa)
