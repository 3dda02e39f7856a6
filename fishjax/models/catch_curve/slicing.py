"""Cohort slicing: age t takes the lengths from L(t − ½) up to L(t + ½), and the two end classes are open."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from fishjax.models.catch_curve.schema import BinRule

BySampleLength = Float[Array, "sample length"]
BySampleAge = Float[Array, "sample age"]


class Fish(NamedTuple):
    """Individual lengths: each row's sample, its length, and how many fish it stands for. `binned` tallies them."""

    sample: Array
    length: Array
    count: Array
    binned: BySampleLength


def _with_derivative_of(smooth: Array, stepped: Array) -> Array:
    """Whole bins and fish change class in jumps, so their own derivative by growth would be a misleading zero."""
    return jax.lax.stop_gradient(stepped) + (smooth - jax.lax.stop_gradient(smooth))


def slice_bins(numbers: BySampleLength, edges: Array, bounds: Array, rule: BinRule) -> BySampleAge:
    """Numbers in the classes that increasing `bounds` divide. A split bin's fish are spread evenly through it."""
    lower, upper = edges[:-1, None], edges[1:, None]
    below = jnp.clip((bounds - lower) / (upper - lower), 0.0, 1.0)
    if rule == "midpoint":
        below = _with_derivative_of(below, ((lower + upper) / 2 < bounds).astype(float))
    return numbers @ jnp.diff(below, prepend=0.0, append=1.0)


def slice_fish(fish: Fish, numbers: BySampleLength, edges: Array, bounds: Array) -> BySampleAge:
    """Each fish by its own length. A sample whose `numbers` are no longer the fish's own is sliced from those."""
    classes = jnp.searchsorted(jax.lax.stop_gradient(bounds), fish.length, side="right")
    counted = jnp.zeros((len(numbers), len(bounds) + 1)).at[fish.sample, classes].add(fish.count)
    split = slice_bins(numbers, edges, bounds, "split")
    return _with_derivative_of(split, jnp.where((numbers == fish.binned).all(axis=1, keepdims=True), counted, split))
