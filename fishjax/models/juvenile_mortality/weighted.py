"""The paper's weighted fit (equations 10 and 11), as compiled code.

Its weights hold the fitted values μ = ln(E + 1). Holding them fixed and refitting ends where Σ w μ² (y − μ) ∂μ = 0.
That is also where the deviance Σ w (y − μ)² (3μ² + 2μy + y²)/6 is least, so one minimisation replaces the iteration.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from fishjax.inference.optimiser import Optimum, newton
from fishjax.models.juvenile_mortality.curve import Cohorts, Mortality, juvenile_exposure
from fishjax.models.juvenile_mortality.design import Hypothesis, Surveys
from fishjax.models.juvenile_mortality.schema import ALPHA_RANGE
from fishjax.shapes import Position

# Where mortality changes little with age, the deviance can have a minimum in α at each end as well as between.
ALPHA_STARTS = (2.5, 0.3, 12.0)
_CONVERGED_GRADIENT = 1e-6
_MOST_STEPS = 200


class Fit(NamedTuple):
    """`expected` is on the scale of the residuals. `parameters` counts those that the data determine."""

    position: Position
    cohorts: Cohorts
    expected: Array
    sum_of_squares: Array
    parameters: Array
    residual_df: Array
    max_gradient: Array
    converged: Array

    @property
    def mean_square(self) -> Array:
        return self.sum_of_squares / self.residual_df


def _with_two_derivatives(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """A function of a scalar, or one that acts on each element apart, with its first and second derivatives."""
    ones = jnp.ones_like(x)
    (value, first), (_, second) = jax.jvp(lambda y: jax.jvp(function, (y,), (ones,)), (x,), (ones,))
    return value, first, second


class Problem:
    """A hypothesis laid out as a vector. Build it inside the compiled function that uses it.

    The vector holds each cohort's log abundance when first seen; each level's initial mortality times its juvenile
    exposure over the ages surveyed; the adult mortalities; and α. On these scales a change in α hardly moves the rest.
    """

    def __init__(self, surveys: Surveys, hypothesis: Hypothesis) -> None:
        self.surveys, self.hypothesis = surveys, hypothesis
        level, levels, adults = hypothesis.level, hypothesis.level_slots, hypothesis.adult_slots
        self.first, last = surveys.span()
        followed = last > self.first
        on_level = jax.ops.segment_sum(followed.astype(int), level, levels)
        on_adult = jax.ops.segment_sum(followed.astype(int), hypothesis.adult_level, adults) * (hypothesis.alpha != 0)
        level_first = jax.ops.segment_min(jnp.where(followed, self.first, jnp.inf), level, levels)
        level_last = jax.ops.segment_max(jnp.where(followed, last, 0.0), level, levels)
        self.level_first = jnp.where(on_level > 0, level_first, 1.0)[level]
        self.level_last = jnp.where(on_level > 0, level_last, 2.0)[level]
        self.free = jnp.concatenate(
            [surveys.counts() > 0, on_level > 0, on_adult > 0, jnp.isnan(hypothesis.alpha)[None]]
        )
        #: How many parameters each cohort has to itself.
        self.own = 1 + followed * ((on_level[level] == 1).astype(int) + (on_adult[hypothesis.adult_level] == 1))
        cohorts, size = surveys.cohorts, len(self.free)
        #: The four elements of the vector on which each cohort depends.
        self.places = jnp.stack(
            [jnp.arange(cohorts), cohorts + level, cohorts + levels + hypothesis.adult_level, 0 * level + size - 1], 1
        )
        self.lower = jnp.concatenate([jnp.full(cohorts, -jnp.inf), jnp.zeros(levels + adults), jnp.array(ALPHA_RANGE[:1])])
        self.upper = jnp.append(jnp.full(size - 1, jnp.inf), ALPHA_RANGE[1])

    def _level_exposure(self, alpha: Array) -> Array:
        return juvenile_exposure(self.level_first, self.level_last, self.surveys.initial_age, alpha)

    def cohorts(self, position: Position) -> Cohorts:
        log_anchor, juvenile_loss, adult, _ = position[self.places].T
        alpha = position[-1]
        mortality = Mortality(juvenile_loss / self._level_exposure(alpha), adult, alpha, self.surveys.initial_age)
        return Cohorts(mortality, self.first, log_anchor)

    def _regressors(self, alpha: Array) -> Array:
        """Given α, log abundance is linear in a cohort's other three elements. These multiply them."""
        surveys, first = self.surveys, self.first[self.surveys.cohort]
        exposure = juvenile_exposure(first, surveys.age, surveys.initial_age, alpha)
        share = exposure / self._level_exposure(alpha)[surveys.cohort]
        return jnp.stack([jnp.ones_like(share), -share, exposure - (surveys.age - first)], axis=1)

    def _derivatives(self, position: Position, logged: Array) -> Optimum:
        """The deviance over the mean weight. Only α and the log abundances need differentiating; the rest is linear."""
        surveys = self.surveys
        weight = surveys.weight / jnp.mean(surveys.weight * surveys.precision(logged) ** 2)

        def deviance(log_abundance: Array) -> Array:
            mu, y = surveys.expected(log_abundance), logged
            return weight * (y - mu) ** 2 * ((3 * mu**2 + 2 * mu * y + y**2) / 6 if surveys.error == "paper" else 1.0)

        linear = position[self.places[:, :3]][surveys.cohort]
        regressors, by_alpha, by_alpha_twice = _with_two_derivatives(self._regressors, position[-1])
        values, slope, curvature = _with_two_derivatives(deviance, (linear * regressors).sum(axis=1))
        jacobian = jnp.column_stack([regressors, (linear * by_alpha).sum(axis=1)])
        bend = slope[:, None] * jnp.column_stack([by_alpha, (linear * by_alpha_twice).sum(axis=1) / 2])
        outer = curvature[:, None, None] * jacobian[:, :, None] * jacobian[:, None, :]
        gradients, bends = surveys.total(slope[:, None] * jacobian), surveys.total(bend)
        size = len(position)
        gradient, with_alpha = (jnp.zeros(size).at[self.places].add(part) for part in (gradients, bends))
        hessian = jnp.zeros((size, size)).at[self.places[:, :, None], self.places[:, None, :]].add(surveys.total(outer))
        return Optimum(position, values.sum(), gradient, hessian.at[-1].add(with_alpha).at[:, -1].add(with_alpha))

    def evaluate(self, position: Position, logged: Array) -> Optimum:
        """The derivatives at the nearest point within bounds, without the elements that are fixed or held by one."""
        position = jnp.where(self.free, jnp.clip(position, self.lower, self.upper), position)
        _, value, gradient, hessian, _ = self._derivatives(position, logged)
        held = ((position <= self.lower) & (gradient > 0)) | ((position >= self.upper) & (gradient < 0))
        moving = self.free & ~held
        hessian = jnp.where(moving[:, None] & moving, hessian, jnp.eye(len(position)))
        return Optimum(position, value, jnp.where(moving, gradient, 0.0), hessian)

    def _start(self, logged: Array, alpha: Array) -> Position:
        """A regression of the logged abundance on juvenile exposure, for each level."""
        surveys, hypothesis = self.surveys, self.hypothesis
        alpha = jnp.where(self.free[-1], alpha, hypothesis.alpha)
        levels, adults = hypothesis.level_slots, hypothesis.adult_slots
        shape = self._regressors(alpha)[:, 1]
        centred = shape - surveys.mean(shape)[surveys.cohort]
        products, squares = jax.ops.segment_sum(
            (surveys.weight * centred * jnp.stack([logged, centred])).T, hypothesis.level[surveys.cohort], levels
        ).T
        loss = jnp.clip(products / (squares + 1e-12), 0.05, 20.0)
        log_anchor = surveys.mean(logged) - loss[hypothesis.level] * surveys.mean(shape)
        return jnp.concatenate([log_anchor, loss, jnp.zeros(adults), alpha[None]])

    def solve(self, logged: Array, starts: ArrayLike = len(ALPHA_STARTS)) -> Fit:
        """The best fit from the first `starts` values of α."""

        def attempt(number: Array, best: tuple[Position, Array, Array]) -> tuple[Position, Array, Array]:
            start = self._start(logged, jnp.array(ALPHA_STARTS)[number])
            found = newton(lambda position: self.evaluate(position, logged), start, _MOST_STEPS)
            ended = (found.position, found.value, jnp.abs(found.gradient).max())
            return jax.tree.map(lambda new, old: jnp.where(found.value < best[1] - 1e-9, new, old), ended, best)

        nothing = (jnp.full(len(self.free), jnp.nan), jnp.asarray(jnp.inf), jnp.asarray(jnp.nan))
        position, _, steepest = jax.lax.fori_loop(0, jnp.where(self.free[-1], starts, 1), attempt, nothing)
        return self._fit(position, steepest, logged)

    def _fit(self, position: Position, steepest: Array, logged: Array) -> Fit:
        surveys, parameters = self.surveys, self.free.sum()
        cohorts = self.cohorts(position)
        expected = surveys.expected(cohorts.of(surveys.cohort).log_abundance(surveys.age))
        squares = surveys.weight @ (surveys.precision(expected) * (logged - expected)) ** 2
        residual_df = (surveys.weight > 0).sum() - parameters
        converged = steepest < _CONVERGED_GRADIENT
        return Fit(position, cohorts, expected, squares, parameters, residual_df, steepest, converged)


def fit_weighted(surveys: Surveys, hypothesis: Hypothesis, abundance: Array) -> Fit:
    """The fit, differentiable in its arguments: one more Newton step from the optimum carries their derivatives."""
    *fixed, fixed_abundance = jax.lax.stop_gradient((surveys, hypothesis, abundance))
    found = Problem(*fixed).solve(surveys.logged(fixed_abundance))
    problem, logged = Problem(surveys, hypothesis), surveys.logged(abundance)
    position = found.position.at[-1].set(jnp.where(problem.free[-1], found.position[-1], hypothesis.alpha))
    _, _, gradient, hessian, _ = problem.evaluate(position, logged)
    # The ridge matters only where the deviance is flat, as it is in α when the initial and adult rates are equal.
    hessian = jax.lax.stop_gradient(hessian) + 1e-12 * jnp.eye(len(position))
    step = jnp.linalg.solve(hessian, gradient - jax.lax.stop_gradient(gradient))
    return problem._fit(position - step, found.max_gradient, logged)
