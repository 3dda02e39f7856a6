"""Model files and results that a release saved still open, whole. Add fixtures for a new format; never edit these.

Each archive holds what `fishjax new` and `fit` wrote, without report.html; posterior.zip holds a short `sample`.
"""

import json
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

import fishjax as fj
from fishjax import models
from fishjax.report import figures

ARCHIVES = sorted(Path(__file__).parent.glob("format_*/*.zip"))


def test_every_model_has_a_fixture():
    assert {path.stem for path in ARCHIVES} >= {*models.names(), "posterior"}


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_saved_files_open(archive, tmp_path):
    with ZipFile(archive) as saved:
        saved.extractall(tmp_path)
    result, summary = fj.load_result(tmp_path / "out"), json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
    written = pd.read_csv(tmp_path / "out/estimates.csv")
    numbers = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(result.table()[numbers], written[numbers], rtol=1e-12)
    assert list(result.table()) == list(written)
    assert {*result.tables, "estimates"} == set(summary["columns"])
    assert result.warnings == summary["warnings"] and result.converged == summary["converged"]
    assert figures.panels(result) and "<table>" in result._repr_html_()
    assert fj.load(tmp_path / "model.toml").name == summary["model"]
    if archive.stem == "posterior":
        assert result.to_arviz()["posterior"]["z"].shape[:2] == (2, 20)
