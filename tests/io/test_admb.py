import numpy as np
import pytest

import fishjax as fj

WEIGHTS = "0.1 0.5 0.9 # weight at age\n{switch}\n"
DAT = """\
2001 2003 # years
1 3 # ages
20 2 10 # lengths
1 0.25 1e-5 3
{weights}0.2 1 1 # vulnerability
0 .3 .8 # fecundity
2 2001 2003
7.5 6.5
1 2
3 4
5 6
40 0.4 -0.5 0.1 0.2 4 0
999
"""
CTL = """\
3
1 -2 5 1 0 -2 5
2.5 1 5 1 1 2.3 0.5 # log kappa
-0.5 -3 1 -3 0 -3 1
0 0 0 0 0
1 0.1 0.3
0
999
"""


def convert(folder, dat, ctl=CTL):
    folder.mkdir(exist_ok=True)
    (folder / "stock.dat").write_text(dat)
    (folder / "stock.ctl").write_text(ctl)
    return fj.convert(folder / "stock.dat", folder / "out")


@pytest.mark.parametrize(
    ("weights", "tabulated"), [("", False), (WEIGHTS.format(switch=1), True), (WEIGHTS.format(switch=0), False)]
)
def test_both_layouts_convert(weights, tabulated, tmp_path):
    model = fj.load(convert(tmp_path, DAT.format(weights=weights)).path)
    assert model.data["catch_at_length"].value.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert model.data["fecundity"].value.tolist() == [0, 0.3, 0.8]
    assert model.data["index"].weight.tolist() == [[1, 0, 1]]
    assert model.labels["length"] == (20, 30)
    assert ("weight" in model.data, "biology.length_weight.a" in model.inputs) == (tabulated, not tabulated)
    assert model.inputs["recruitment.sd"] == pytest.approx(np.exp(-0.5))
    assert {key: prior.settings for key, prior in model.priors.items()} == {
        "log_kappa": {"mean": 2.3, "sd": 0.5},
        "log_q": {"mean": 0.1, "sd": 0.3},
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 4\n", "3\n", "stock.dat.*ends before"),
        ("3 4\n", "3 4 4\n", "stock.dat.*end mark"),
        ("3 4\n", "3 -4\n", "stock.dat, line 10.*at least 0"),
        ("7.5", "7,5", "stock.dat, line 8.*not a number"),
        ("2 2001 2003", "2 2001 2004", "line 7.*survey year"),
        ("1 0.25", "2 0.25", "Beverton-Holt"),
        ("1 1 2.3", "1 3 2.3", "stock.ctl, line 3.*code 3"),
        ("0\n999", "0\n", "999"),
    ],
)
def test_a_fault_is_placed_and_nothing_is_written(old, new, message, tmp_path):
    with pytest.raises(fj.InputError, match=message):
        convert(tmp_path, DAT.format(weights="").replace(old, new), CTL.replace(old, new))
    assert not (tmp_path / "out").exists()


def test_damaged_files_give_a_result_or_a_clear_error(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    for trial in range(300):
        texts = [DAT.format(weights=WEIGHTS.format(switch=1) * (trial % 2)).split(" "), CTL.split(" ")]
        words = texts[rng.integers(2)]
        words[rng.integers(len(words))] = rng.choice(["", "0", "-1", "1e300", "0.5", "999", "x", "#", "3 3", "1e9"])
        try:
            assert convert(tmp_path / str(trial), *map(" ".join, texts)).path.exists()
            outcomes.add("read")
        except fj.InputError as error:
            assert "stock." in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
