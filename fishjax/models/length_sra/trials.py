"""One replicate of the simulation study: simulate a stock, then assess it at the mode or by its posterior."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fishjax.inference import nuts
from fishjax.inference.convergence import has_converged
from fishjax.inference.density import Density
from fishjax.inference.optimiser import Optimum, minimise
from fishjax.models.length_sra import dynamics, outputs
from fishjax.models.length_sra.model import LengthSRA
from fishjax.models.length_sra.operating import OperatingModel, Simulation, simulate
from fishjax.shapes import ByYearAge, Position

QUANTITIES = ("r0", "kappa", "q", "depletion", "u_target", "yield_target")
_NORMAL_90 = 1.6448536269514722
_TARGET_ACCEPT = 0.9
_MAX_SPLIT_RHAT = 1.05


class Trial(NamedTuple):
    """`model` has the shape and settings of the assessment; each replicate replaces its data. 0 `draws` skips NUTS."""

    operating: OperatingModel
    model: LengthSRA
    starts: int
    warmup: int
    draws: int


def _log_quantities(density: Density, position: Position) -> tuple[Array, ByYearAge]:
    """The logs of QUANTITIES, with the yearly ones in the last year; and selectivity at age."""
    model, values = density.bind(position)
    assert isinstance(model, LengthSRA)
    run = model.run(values)
    stock, at_age = run.stock, run.history.exploitation_at_age
    depletion = run.history.numbers_at_age[-1] @ stock.fecundity / dynamics.unfished_spawning_biomass(stock)
    targets = outputs.last_targets(stock, model.inputs["targets.spr"], at_age)
    return jnp.log(jnp.stack([stock.r0, stock.kappa, run.q[0], depletion, *targets])), dynamics.relative_to_mean(at_age)


def _at_mode(density: Density, best: Optimum) -> dict[str, Array]:
    """The delta method on the log scale."""
    logs, pull_back, selectivity = jax.vjp(partial(_log_quantities, density), best.position, has_aux=True)
    slopes = jax.vmap(pull_back)(jnp.eye(len(logs)))[0]
    reach = _NORMAL_90 * jnp.sqrt(jnp.sum(slopes.T * jnp.linalg.solve(best.hessian, slopes.T), axis=0))
    return {
        "interval": jnp.exp(jnp.stack([logs - reach, logs, logs + reach])),
        "selectivity": selectivity,
        "converged": has_converged(best),
    }


def _from_posterior(density: Density, best: Optimum, trial: Trial, key: Array) -> dict[str, Array]:
    """One chain, whitened at the mode. It has converged if it has no divergence and its two halves agree."""
    factor = jax.scipy.linalg.solve_triangular(
        jnp.linalg.cholesky(best.hessian), jnp.eye(len(best.position)), lower=True
    ).T
    whitening, tuning = nuts.Whitening(best.position, factor), nuts.start_tuning(0.3, _TARGET_ACCEPT, True)
    usable = jnp.isfinite(factor).all()
    seen = nuts.advance(
        density.potential, whitening, 0 * best.position, tuning, key, trial.warmup + trial.draws, trial.warmup
    )[1]
    positions = best.position + seen.z[trial.warmup :] @ factor.T
    logs, selectivity = jax.lax.map(partial(_log_quantities, density), positions)
    halves = logs[: trial.draws // 2 * 2, : QUANTITIES.index("depletion") + 1].reshape(2, trial.draws // 2, -1)
    split_rhat = jnp.sqrt(1 + halves.mean(axis=1).var(axis=0, ddof=1) / halves.var(axis=1, ddof=1).mean(axis=0))
    return {
        "interval": jnp.nanquantile(jnp.exp(logs), jnp.array([0.05, 0.5, 0.95]), axis=0),
        "selectivity": selectivity.mean(axis=0),
        "divergences": seen.diverging[trial.warmup :].sum(),
        "split_rhat": split_rhat.max(),
        "steps": seen.n_steps.mean(),
        "converged": usable & ~seen.diverging[trial.warmup :].any() & (split_rhat < _MAX_SPLIT_RHAT).all(),
    }


def prepare(trial: Trial, key: Array) -> tuple[Simulation, Density, Array, Array]:
    """A replicate's simulated stock, the density of its assessment, the search's starts and the chain's key."""
    stock_key, starts_key, chain_key = jax.random.split(key, 3)
    truth = simulate(trial.operating, stock_key)
    density = Density(trial.model.with_data({"catch_at_length": truth.catch_at_length, "index": truth.index[None]}))
    noise = jax.random.normal(starts_key, (trial.starts, sum(density.sizes))).at[0].set(0.0)
    return truth, density, density.start() + density.spread() * noise, chain_key


def replicate(trial: Trial, key: Array, _: Array) -> dict[str, Array]:
    """The truth, and each summary's 90% interval as rows (lower, estimate, upper) over QUANTITIES."""
    truth, density, starts, chain_key = prepare(trial, key)
    best, stock = minimise(density.objective, starts).best, trial.operating.stock
    summaries = {"mode": _at_mode(density, best)}
    if trial.draws:
        summaries["posterior"] = _from_posterior(density, best, trial, chain_key)
    true_values = [stock.r0, stock.kappa, trial.operating.q, truth.depletion[-1], truth.u_target, truth.yield_target]
    outcomes = {f"{kind}.{name}": value for kind, summary in summaries.items() for name, value in summary.items()}
    return outcomes | {"truth": jnp.stack(true_values), "true_selectivity": truth.selectivity_at_age}
