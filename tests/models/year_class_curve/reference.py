"""The paper's method in plain NumPy, with a dense design matrix: what the package is checked and timed against."""

from types import SimpleNamespace

import numpy as np

# The shared and the nested terms of each model in the paper's Table 3.
TABLE_3 = {
    "1": (["yclass", "age"], ["fleet"]),
    "2": (["yclass"], ["fleet", "age"]),
    "3": ([], ["yclass", "age"]),
    "4": (["yclass"], ["fleet", "age", "selectivity"]),
    "10": (["yclass", "age"], ["fleet", "selectivity"]),
    "14": ([], ["yclass", "age", "selectivity"]),
}


def design(rows, fitted, shared, nested):
    """The columns by name, for all `rows`. Those that are `fitted` set the centres and the standard fleet."""
    fleet, year, cohort = rows["fleet"].to_numpy(str), rows["year"].to_numpy(), (rows["year"] - rows["age"]).to_numpy()
    age = (rows["age"] + (rows["start"] + rows["end"]) / 2).to_numpy()
    year = year - year[fitted].mean()
    terms = {
        "yclass": {f"yc{c}": 1.0 * (cohort == c) for c in np.unique(cohort)},
        "fleet": {"V": 1.0 * (fleet != fleet[fitted][0])},
        "age": {"Z": age},
        "selectivity": {"S": np.log(age + 1)},
    } | {f"year{k}": {f"Z{k}": age * (year**k - (year[fitted] ** k).mean())} for k in (1, 2, 3)}
    if "effort" in rows:
        terms["effort"] = {"Q": age * rows["effort"].to_numpy() / rows["effort"].to_numpy()[fitted].mean()}
    columns = {name: column for term in shared for name, column in terms[term].items()}
    for own in dict.fromkeys(fleet):
        columns |= {f"{name}_{own}": c * (fleet == own) for term in nested for name, c in terms[term].items()}
    return columns


def fit(rows, shared, nested, last_year=np.inf):
    """`predicted` is for every row, and NaN where it needs a parameter that has no data."""
    used = ((rows["cpue"] > 0) & (rows["year"] <= last_year)).to_numpy()
    columns = design(rows, used, shared, nested)
    whole = np.column_stack(list(columns.values()))
    seen = whole[used].any(axis=0)
    x, y, fleet = whole[used][:, seen], np.log(rows["cpue"].to_numpy()[used]), rows["fleet"].to_numpy(str)[used]
    members = np.array([fleet == name for name in dict.fromkeys(fleet)])
    (n, p), counts, informs = x.shape, members.sum(axis=1), members @ (x != 0)
    variances = np.ones(len(members))
    for _ in range(4):
        weights = 1 / variances
        root = np.sqrt(weights @ members)
        beta, _, rank, _ = np.linalg.lstsq(x * root[:, None], y * root)
        squares = members @ (y - x @ beta) ** 2
        shares = informs * (counts * weights)[:, None]
        shares /= shares.sum(axis=0)
        df = counts - shares.sum(axis=1) - 1
        variances = np.where(df > 0, squares / np.where(df > 0, df, 1), squares.sum() / (n - p))
    deviance = n * (np.log(2 * np.pi * (weights @ squares) / n) + 1) - counts @ np.log(weights)
    return SimpleNamespace(
        names=np.array(list(columns))[seen],
        beta=beta,
        covariance=np.linalg.inv((x.T * root**2) @ x) * (weights @ squares) / (n - p) if rank == p else None,
        shares=shares,
        df=df,
        variances=variances,
        aicc=deviance + 2 * (p + 1) * n / (n - p - 2),
        x=whole[:, seen],
        predicted=np.where(whole[:, ~seen].any(axis=1), np.nan, whole[:, seen] @ beta),
    )


def validate(rows, shared, nested, years):
    """MSPE and MPB by fleet and age."""
    rows = rows[rows["cpue"] > 0]
    errors, year = np.full(len(rows), np.nan), rows["year"].to_numpy()
    for target in range(year.max() - years + 1, year.max() + 1):
        predicted = fit(rows, shared, nested, target - 1).predicted
        errors[year == target] = (predicted - np.log(rows["cpue"].to_numpy()))[year == target]
    n = year - year.min()
    sums = rows.assign(n=n, error=n * errors, square=n * errors**2).dropna(subset="error").groupby(["fleet", "age"])
    sums = sums[["n", "error", "square"]].sum()
    return sums.assign(mspe=sums["square"] / sums["n"], mpb=np.exp(sums["error"] / sums["n"]))[["mspe", "mpb"]]
