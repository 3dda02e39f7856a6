"""The catch curve: a straight line through the log of catch at age (Ricker 1975)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Line(NamedTuple):
    """log(catch) = intercept + slope × age, so that Z = −slope. Intervals are Student's t on `points` − 2 df."""

    slope: Array
    intercept: Array
    slope_se: Array
    intercept_se: Array
    points: Array


def log_catch_regression(age: ArrayLike, catch: ArrayLike, use: ArrayLike = True, weights: ArrayLike = 1.0) -> Line:
    """Least squares along the last axis; the arguments broadcast, and any other axes are a batch.

    A point counts where `use` holds and its catch and weight are above zero; other cells may hold anything, NaN
    included. Fewer than two distinct ages give NaN throughout, and fewer than three points give NaN errors.
    Those NaNs do not reach the derivatives of the rest of a batch.
    """
    age, catch, use, weights = jnp.broadcast_arrays(age, catch, use, weights)
    used = use.astype(bool) & (catch > 0) & (weights > 0)
    x, y, weights = jnp.where(used, age, 0.0), jnp.log(jnp.where(used, catch, 1.0)), jnp.where(used, weights, 0.0)
    points = used.sum(axis=-1)
    has_line = jnp.max(x, axis=-1, where=used, initial=-jnp.inf) > jnp.min(x, axis=-1, where=used, initial=jnp.inf)
    has_errors = has_line & (points > 2)

    total = jnp.where(has_line, weights.sum(axis=-1), 1.0)
    mean_x, mean_y = (weights * x).sum(axis=-1) / total, (weights * y).sum(axis=-1) / total
    x, y = x - mean_x[..., None], y - mean_y[..., None]
    spread = jnp.where(has_line, (weights * x**2).sum(axis=-1), 1.0)
    slope = (weights * x * y).sum(axis=-1) / spread
    variance = (weights * (y - slope[..., None] * x) ** 2).sum(axis=-1) / jnp.maximum(points - 2, 1)
    # The square root has no derivative at a perfect fit.
    sd = jnp.where(variance == 0, 0.0, jnp.sqrt(jnp.where(variance == 0, 1.0, variance)))
    return Line(
        slope=jnp.where(has_line, slope, jnp.nan),
        intercept=jnp.where(has_line, mean_y - slope * mean_x, jnp.nan),
        slope_se=jnp.where(has_errors, sd / jnp.sqrt(spread), jnp.nan),
        intercept_se=jnp.where(has_errors, sd * jnp.sqrt(1 / total + mean_x**2 / spread), jnp.nan),
        points=points,
    )
