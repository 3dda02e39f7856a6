"""Six candidates with ten years of forward validation on North Sea plaice, beside plain NumPy."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import command, shared, show, warm

import fishjax as fj

reference = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "models" / "year_class_curve" / "reference.py"))
model_file, cpue = shared("plaice/model.toml"), pd.read_csv(shared("plaice/cpue.csv"))


def plain():
    return {
        name: (reference["fit"](cpue, *terms).aicc, reference["validate"](cpue, *terms, 10))
        for name, terms in reference["TABLE_3"].items()
    }


def compilations(work):
    import jax

    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    work()
    return sum(event.endswith("jaxpr_to_mlir_module_duration") for event in events)


with tempfile.TemporaryDirectory() as out:
    first = command("fit", model_file, "--out", out)
show("Whole command, first run", first.seconds, "s", at_most=15)
show("  its CPU time", first.cpu_seconds, "s")
show("  its memory", first.gigabytes, "GB")

show("Compilations for all 66 fits", compilations(lambda: fj.fit(fj.load(model_file))), "", at_most=2)
model = fj.load(model_file)
show("Warm fit, with every table", warm(lambda: fj.fit(model)), "s", at_most=1)
show("Plain NumPy, AICc and validation only", warm(plain, 3), "s")

fit, baseline = fj.fit(model), plain()
aicc = fit.tables["comparison"].set_index("model")["aicc"]
np.testing.assert_allclose(aicc[list(baseline)], [found[0] for found in baseline.values()], rtol=1e-8)
np.testing.assert_allclose(fit.tables["validation"][["mspe", "mpb"]], baseline["10"][1], rtol=1e-8)
print("Both give the same AICc, MSPE and MPB.")
