"""Minimisation inside one jitted program: jaxopt's BFGS from each start, then damped Newton steps from the best.

This is the only module that imports jaxopt. Its own verdict is not used, since a NaN ends its loop as if converged.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from fishjax.shapes import Position, Scalar, Square

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # It announces on import that it is no longer maintained.
    import jaxopt

Objective = Callable[[Position], Scalar]
_POLISHED_GRADIENT = 1e-8
_MOST_DAMPING = 1e12


class Optimum(NamedTuple):
    position: Position
    value: Scalar
    gradient: Position
    hessian: Square


class Search(NamedTuple):
    """The best optimum, and where each start ended."""

    best: Optimum
    positions: Array
    values: Array


def _descend(objective: Objective, start: Position, iterations: int) -> tuple[Position, Scalar]:
    @jax.jit
    def guarded(position: Position) -> tuple[Scalar, Position]:
        value, gradient = jax.value_and_grad(objective)(position)
        usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        return jnp.where(usable, value, jnp.inf), jnp.where(usable, gradient, 0.0)

    solver = jaxopt.BFGS(
        guarded,
        value_and_grad=True,
        maxiter=iterations,
        tol=1e-4,
        linesearch="backtracking",
        condition="armijo",
        decrease_factor=0.5,
        maxls=60,
        implicit_diff=False,
    )
    position, state = solver.run(start)
    # The result is checked because a failed line search still takes its step.
    usable = jnp.isfinite(state.value) & jnp.isfinite(position).all()
    return jnp.where(usable, position, start), jnp.where(usable, state.value, jnp.inf)


def with_derivatives(objective: Objective) -> Callable[[Position], Optimum]:
    """The value, gradient and Hessian from a single pass."""

    def gradient_first(position: Position) -> tuple[Position, tuple[Scalar, Position]]:
        value, gradient = jax.value_and_grad(objective)(position)
        return gradient, (value, gradient)

    def evaluate(position: Position) -> Optimum:
        hessian, (value, gradient) = jax.jacfwd(gradient_first, has_aux=True)(position)
        return Optimum(position, value, gradient, (hessian + hessian.T) / 2)

    return evaluate


def newton(
    evaluate: Callable[[Position], Optimum], start: Position, steps: int = 100, tolerance: float = _POLISHED_GRADIENT
) -> Optimum:
    """Levenberg-Marquardt steps, each kept only if it improves on the last."""
    identity = jnp.eye(len(start))

    def damped_step(point: Optimum, damping: Scalar) -> tuple[Position, Scalar]:
        def solve(damping: Scalar) -> tuple[Position, Scalar]:
            factor = jnp.linalg.cholesky(point.hessian + damping * identity)
            return -jax.scipy.linalg.cho_solve((factor, True), point.gradient), damping

        return jax.lax.while_loop(
            lambda tried: ~jnp.isfinite(tried[0]).all() & (tried[1] < _MOST_DAMPING),
            lambda tried: solve(jnp.maximum(4 * tried[1], 1e-3)),
            solve(damping),
        )

    def advance(state: tuple[Optimum, Scalar, Array]) -> tuple[Optimum, Scalar, Array]:
        point, damping, taken = state
        step, damping = damped_step(point, damping)
        trial = evaluate(point.position + step)
        # Close to the optimum the value's change is lost in rounding, and only the gradient shows progress.
        level = trial.value <= point.value + 1e-11 * (1 + jnp.abs(point.value))
        flatter = jnp.abs(trial.gradient).max() < jnp.abs(point.gradient).max()
        usable = jnp.isfinite(trial.value) & jnp.isfinite(trial.gradient).all() & jnp.isfinite(trial.hessian).all()
        better = usable & ((trial.value < point.value) | (level & flatter))
        point = jax.tree.map(lambda new, old: jnp.where(better, new, old), trial, point)
        return point, jnp.where(better, damping / 5, jnp.maximum(10 * damping, 1e-2)), taken + 1

    def unfinished(state: tuple[Optimum, Scalar, Array]) -> Array:
        point, damping, taken = state
        steep = jnp.isfinite(point.value) & (jnp.abs(point.gradient).max() > tolerance)
        return (taken == 0) | (steep & (taken < steps) & (damping < _MOST_DAMPING))

    # The first pass takes a step of zero, so that `evaluate` is compiled once.
    unseen = Optimum(start, jnp.asarray(jnp.inf), jnp.zeros_like(start), identity)
    return jax.lax.while_loop(unfinished, advance, (unseen, jnp.zeros(()), jnp.zeros((), int)))[0]


def minimise(objective: Objective, starts: Array, count: ArrayLike | None = None, iterations: int = 500) -> Search:
    """Descend from the first `count` rows of `starts` (by default all), and polish the best."""
    objective = jax.jit(objective)

    def try_start(number: int, found: tuple[Array, Array]) -> tuple[Array, Array]:
        position, value = _descend(objective, starts[number], iterations)
        return found[0].at[number].set(position), found[1].at[number].set(value)

    nothing = (starts, jnp.full(len(starts), jnp.inf))
    positions, values = jax.lax.fori_loop(0, len(starts) if count is None else count, try_start, nothing)
    return Search(newton(with_derivatives(objective), positions[jnp.argmin(values)]), positions, values)
