import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fishjax as fj

AGES = np.arange(10)


def fit_samples(samples, **options):
    table = pd.DataFrame({name: pd.Series(catch) for name, catch in samples.items()}).T.rename_axis("sample")
    return fj.fit(fj.CatchCurve(catch_at_age=table, by="sample", **options))


def estimates(fit, quantity="z", by="sample"):
    return fit.table().query("quantity == @quantity").set_index([by, "estimator"]).sort_index()


def statuses(fit):
    return fit.tables["status"].groupby("sample")["status"].agg(list)


@pytest.fixture(scope="module")
def random_samples():
    rng = np.random.default_rng(1)
    shape = np.array([0.1, 0.5, *np.exp(-0.7 * np.arange(8))])
    return {f"s{n}": rng.poisson(size * shape * rng.lognormal(0, 0.2, 10)) for n, size in enumerate(range(90, 690, 50))}


def test_the_regressions_match_plain_least_squares(random_samples):
    found = estimates(fit_samples(random_samples))
    for name, catch in random_samples.items():
        used = (catch.argmax() <= AGES) & (catch > 0)
        x, y = AGES[used], np.log(catch[used])
        line = stats.linregress(x, y)
        row = found.loc[name, "regression"]
        assert (row["estimate"], row["se"]) == pytest.approx((-line.slope, line.stderr))
        assert row["upper"] == pytest.approx(-line.slope + stats.t.ppf(0.975, len(x) - 2) * line.stderr)
        weights = line.intercept + line.slope * x
        kept = weights > 0
        (slope, _), covariance = np.polyfit(x[kept], y[kept], 1, w=weights[kept] ** 0.5, cov=True)
        row = found.loc[name, "weighted-regression"]
        assert (row["estimate"], row["se"]) == pytest.approx((-slope, covariance[0, 0] ** 0.5))


def test_the_poisson_curve_keeps_zeros_and_matches_a_plain_glm(random_samples):
    assert any(0 in catch for catch in random_samples.values())
    found = estimates(fit_samples(random_samples))
    for name, catch in random_samples.items():
        y = catch[catch.argmax() + 1 :]
        design = np.vander(np.arange(len(y)), 2)
        slopes = np.array([-0.5, np.log(y[0])])
        for _ in range(30):
            mean = np.exp(design @ slopes)
            covariance = np.linalg.inv(design.T * mean @ design)
            slopes += covariance @ design.T @ (y - mean)
        dispersion = max(np.sum((y - mean) ** 2 / mean) / (len(y) - 2), 1)
        row = found.loc[name, "poisson"]
        assert (row["estimate"], row["se"]) == pytest.approx((-slopes[0], (dispersion * covariance[0, 0]) ** 0.5))


def test_chapman_robson_with_a_plus_group_maximises_the_censored_likelihood(random_samples):
    found = estimates(fit_samples(random_samples, plus_group=7))
    for name, catch in random_samples.items():
        counts = np.append(catch[catch.argmax() + 1 : 7], catch[7:].sum())

        def shares(z, counts=counts):
            return -np.diff(np.exp(-z * np.arange(len(counts))), append=0)

        def objective(z, counts=counts):
            return -counts @ np.log(shares(z))

        z = optimize.minimize_scalar(objective, bounds=(0.01, 3), options={"xatol": 1e-9}).x
        curvature = (objective(z + 1e-4) - 2 * objective(z) + objective(z - 1e-4)) / 1e-8
        dispersion = max(stats.chisquare(counts, counts.sum() * shares(z)).statistic / (len(counts) - 2), 1)
        row = found.loc[name, "chapman-robson"]
        assert (row["estimate"], row["se"]) == pytest.approx((z, (dispersion / curvature) ** 0.5), rel=1e-5)


def test_awkward_samples_get_a_status_and_the_rest_go_on():
    good = [20, 200, 120, 70, 40, 25, 15, 9, 5, 3]
    samples = {
        "good": good,
        "zeros": [0] * 10,
        "blank": [],
        "one age": [0, 40],
        "rising": [1, 5, 30],
        "two ages": [30, 10],
        "cpue": [0.09, 0.07, 0.05, 0.02],
        "gap": [200, 120, np.nan, 40, 25, 9],
        "bump": [100, 5, 10, 40, 90],
        "percentages": [50.5, 25.25, 15.25, 9],
        "raised": [value * 10.5 for value in good],
        "trailing zeros": [90, 30, 12, 5, 0, 0],
    }
    fit = fit_samples(samples)
    assert fit.converged
    assert statuses(fit).to_dict() == {
        **{name: ["ok"] * 4 for name in ("good", "raised", "trailing zeros")},
        **{name: ["empty"] * 4 for name in ("zeros", "blank")},
        **{name: ["ok"] + ["not-counts"] * 3 for name in ("cpue", "percentages")},
        "one age": ["too-few-ages"] * 4,
        "rising": ["peak-at-last-age"] * 4,
        "two ages": ["no-standard-error"] * 2 + ["too-few-ages"] * 2,
        "gap": ["ok", "ok", "missing-age", "ok"],
        "bump": ["no-decline", "no-decline", "ok", "no-decline"],
    }
    z = estimates(fit)
    assert z.loc[("two ages", "regression"), "estimate"] == pytest.approx(np.log(3))
    assert z.loc["two ages", "se"].isna().all()
    assert z.loc[["zeros", "blank", "one age", "rising"], "estimate"].isna().all()
    assert any("sample_size" in warning and "cpue" in warning for warning in fit.warnings)
    assert fit.plot().axes
    assert np.isfinite(fj.influence(fit).query("sample == 'good'")["derivative"]).all()


def test_a_sample_size_turns_cpue_into_counts(random_samples):
    cpue = {name: catch / 1000 for name, catch in random_samples.items()}
    assert set(statuses(fit_samples(cpue)).sum()) == {"ok", "not-counts"}
    sized = fit_samples(cpue, sample_size={name: catch.sum() for name, catch in random_samples.items()})
    pd.testing.assert_frame_equal(estimates(sized), estimates(fit_samples(random_samples)))


def test_a_first_age_applies_to_every_estimator(random_samples):
    assert set(fit_samples(random_samples, first_age=4).tables["status"]["first_age"]) == {4}


def test_a_fit_with_no_estimate_has_not_converged(random_samples):
    fit = fit_samples(dict.fromkeys(random_samples, AGES))
    assert not fit.converged
    assert fit.warnings[0] == "No sample gave an estimate."


def test_the_published_catch_curves(shared_data):
    fit = fj.fit(fj.load(shared_data / "catch_curves" / "model.toml"))
    expected = pd.read_csv(shared_data / "catch_curves" / "expected.csv")
    for estimator, rows, columns in (
        ("regression", "rule == 'peak' and source == 'FSA' and method == 'unweighted'", 4),
        ("weighted-regression", "rule == 'peak' and source == 'FSA' and method == 'weighted'", 4),
        ("chapman-robson", "rule == 'peak+1' and method == 'CR_CB'", 2),
    ):
        wanted = expected.query(rows).sort_values("sample")[["Z", "SE", "lo95", "hi95"][:columns]]
        found = estimates(fit).xs(estimator, level=1)[["estimate", "se", "lower", "upper"][:columns]]
        np.testing.assert_allclose(found, wanted, rtol=1e-9)
    survival = expected.query("rule == 'peak+1' and method == 'CR_original'").sort_values("sample")["S"]
    np.testing.assert_allclose(estimates(fit, "survival").xs("chapman-robson", level=1)["estimate"], survival)


@pytest.mark.parametrize("plus_group", [5, 10])
def test_the_swordfish(shared_data, plus_group):
    lengths, sliced, z = (
        pd.read_csv(shared_data / "swordfish" / f"{name}.csv")
        for name in ("catch_at_length", "expected_sliced", "expected_z")
    )
    growth = {"linf": 238.6, "k": 0.185, "t0": -1.404}
    model = fj.CatchCurve(catch_at_length=lengths, by="year", plus_group=plus_group, growth=growth, bins="midpoint")
    fit = fj.fit(fj.load(shared_data / "swordfish" / "model.toml") if plus_group == 10 else model)
    found = fit.table().query("quantity == 'catch_at_age'")["estimate"]
    np.testing.assert_allclose(found, sliced.query("plus_group == @plus_group")["n"], rtol=1e-9)
    found = estimates(fit, by="year")["estimate"].unstack()[["regression", "weighted-regression", "chapman-robson"]]
    np.testing.assert_allclose(found, z.query("plus_group == @plus_group").iloc[:, 3:], rtol=1e-9)
