"""The density of correlated random walks seen with noise, by a Kalman filter that takes one cell at a time.

Its gradient comes from the smoother's backward pass, which is four times faster than differentiating the filter.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from fishjax.shapes import Scalar

ByYearGroup = Float[Array, "year group"]
ByGroups = Float[Array, "group group"]
#: The variance of each walk before its first step, wide enough to leave its start free.
FIRST_VARIANCE = 100.0
_MOST_STEP_TO_NOISE = 1e10


def _filter(
    values: ByYearGroup, noise: ByYearGroup, step: ByGroups, seen: ByYearGroup
) -> tuple[Scalar, tuple[Array, ...]]:
    """The log density; and each cell's group, prediction error, precision (0 if unseen) and gain."""
    years, groups = values.shape

    def observe(
        state: tuple[Array, ByGroups], cell: tuple[Array, ...]
    ) -> tuple[tuple[Array, ByGroups], tuple[Array, ...]]:
        (mean, covariance), (group, value, variance, used) = state, cell
        shared = covariance[group]
        error, precision = value - mean[group], used / (shared[group] + variance)
        gain = shared * precision
        covariance += jnp.where(group == groups - 1, step, 0.0) - gain[:, None] * shared[None, :]
        return (mean + gain * error, covariance), (error, precision, gain)

    order = jnp.tile(jnp.arange(groups), years)
    first = jnp.zeros(groups), FIRST_VARIANCE * jnp.eye(groups) + step
    error, precision, gain = jax.lax.scan(observe, first, (order, values.ravel(), noise.ravel(), seen.ravel()))[1]
    scale = jnp.log(jnp.where(precision > 0, precision / (2 * math.pi), 1.0))
    # With absurdly large steps, rounding makes variances negative, and the sum could pass for a better optimum.
    sound = jnp.diag(step).max() < _MOST_STEP_TO_NOISE * noise.min()
    return jnp.where(sound, 0.5 * jnp.sum(scale - precision * error**2), -jnp.inf), (order, error, precision, gain)


@jax.custom_jvp
def log_density(values: ByYearGroup, noise: ByYearGroup, step: ByGroups, seen: ByYearGroup) -> Scalar:
    """`noise` is each cell's variance, `step` the covariance of a year's steps, and `seen` is 1 or 0."""
    return _filter(values, noise, step, seen)[0]


@log_density.defjvp
def _with_slope(arguments: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Scalar, Scalar]:
    density, cells = _filter(*arguments)
    groups = len(arguments[2])

    def smooth(state: tuple[Array, ...], cell: tuple[Array, ...]) -> tuple[tuple[Array, ...], tuple[Scalar, Scalar]]:
        """`pull` and `stiffness` are the later cells' gradient and negative Hessian with respect to the walks."""
        (pull, stiffness, by_step), (group, error, precision, gain) = state, cell
        own, resisted = (jnp.arange(groups) == group).astype(float), (stiffness * gain[None, :]).sum(axis=1)
        residual, information = error * precision - (gain * pull).sum(), precision + (gain * resisted).sum()
        pull, cross = pull + own * residual, resisted - own * information / 2
        stiffness -= own[:, None] * cross[None, :] + cross[:, None] * own[None, :]
        by_step += jnp.where(group == 0, pull[:, None] * pull[None, :] - stiffness, 0.0)
        return (pull, stiffness, by_step), (residual, information)

    zeros = jnp.zeros((groups, groups))
    (_, _, by_step), (residual, information) = jax.lax.scan(smooth, (zeros[0], zeros, zeros), cells, reverse=True)
    values, noise, step, _ = changes
    return density, (residual**2 - information) @ noise.ravel() / 2 - residual @ values.ravel() + jnp.sum(
        by_step * step
    ) / 2
