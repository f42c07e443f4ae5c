"""``csc_im.sweep``, and the hash by which results know the user's code."""

import functools
from pathlib import Path

import numpy as np
import pytest
from commands import printed, run
from scipy import stats

import csc_im
from csc_im.support.user_code import UserCode


def trial(rng, frames, *, chance, L=1, **_):
    normal = rng.normal(size=frames)
    return {"hit": rng.random(frames) < chance, "power": L * normal**2, "error": normal - 1}


def test_means_and_intervals_are_those_of_the_values():
    values = []

    def recorded(rng, frames):
        values.append(trial(rng, frames, chance=0.1))
        return values[-1]

    (point,) = csc_im.sweep(recorded, frames=1000, threads=1)
    hit, power, error = (np.concatenate([each[name] for each in values[2:]])[:1000] for name in values[0])
    assert (point.hit, point.power, point.error) == pytest.approx((hit.mean(), power.mean(), error.mean()))
    assert (point.hit_low, point.hit_high) == pytest.approx(stats.binomtest(hit.sum(), 1000).proportion_ci())
    assert (point.error_low, point.error_high) == pytest.approx(
        stats.ttest_1samp(error, 0).confidence_interval()
    )


def test_the_intervals_cover_the_truth():
    points = csc_im.sweep(trial, {"run": range(400), "chance": 0.05}, frames=128, threads=1)
    for name, truth in {"hit": 0.05, "power": 1, "error": -1}.items():
        missed = sum(
            not getattr(each, f"{name}_low") <= truth <= getattr(each, f"{name}_high") for each in points
        )
        assert missed <= stats.binom.ppf(0.9999, 400, 0.05)


def test_it_stops_resumes_and_merges_whatever_the_threads(tmp_path):
    grid, out = {"chance": [0.5, 0.01, 0], "L": [1, 2.5]}, tmp_path / "out.csv"
    whole = csc_im.sweep(trial, grid, frames=3000, until={"hit": 100})
    assert [point.stop for point in whole[:3]] == ["errors", "frames", "frames"]
    assert (whole[0].frames, whole[2].hit) == (pytest.approx(230, abs=60), None)
    csc_im.sweep(trial, grid, frames=100, out=out)
    resumed = csc_im.sweep(trial, grid, frames=3000, until={"hit": 100}, out=out, threads=1)
    for ours, theirs in zip(resumed, whole, strict=True):
        assert ours.sums == pytest.approx(theirs.sums, rel=1e-12)
    assert csc_im.load_results(out) == resumed
    other = csc_im.sweep(trial, grid, frames=64, seed=1, out=tmp_path / "other.csv")
    merged = csc_im.merge_results([out, tmp_path / "other.csv"], tmp_path / "all.csv")
    assert [each.hit_sum for each in merged] == [
        a.hit_sum + b.hit_sum for a, b in zip(whole, other, strict=True)
    ]


def test_parameters_of_every_kind_come_back_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kinds = [
        1,
        1.0,
        -2.5e-7,
        np.float32(0.5),
        True,
        "True",
        "1",
        "-x",
        "Two words",
        None,
        np.inf,
        np.sin,
        10**15 + 1,
    ]
    points = csc_im.sweep(
        trial, {"chance": 0.5, "kind": kinds, "wf": csc_im.Waveform()}, frames=64, out="out.csv"
    )
    loaded = csc_im.load_results("out.csv")
    assert loaded == points
    assert [each.kind for each in loaded[:10]] == [
        1,
        -2.5e-7,
        0.5,
        True,
        "True",
        "1",
        "-x",
        "Two words",
        "None",
        np.inf,
    ]
    assert len(printed("plot out.csv --x kind --y hit")) == len(kinds) - 1
    assert "Two words" in run("merge out.csv --out all.csv").stdout


def test_the_stored_sample_opens():
    points = csc_im.load_results(Path(__file__).parents[1] / "stored" / "results-4-own.csv")
    again = csc_im.sweep(trial, {"chance": [0.1, 0.5], "L": 2, "name": "a"}, frames=100)
    assert [(each.chance, each.L, each.name) for each in points] == [(0.1, 2, "a"), (0.5, 2, "a")]
    assert [each.hit_sum for each in points] == [each.hit_sum for each in again]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda rng, frames: np.ones(frames), {}, "must return a dict"),
        (lambda rng, frames: {"a": 0.5}, {}, r"one value for each frame, of shape \(64,\)"),
        (lambda rng, frames: {"a": np.full(frames, np.nan)}, {}, "lambda returned NaN"),
        (lambda rng, frames: {"a": np.full(frames, 1j)}, {}, "must be real"),
        (lambda rng, frames: {"a b": np.ones(frames)}, {}, "cannot name a column"),
        (
            lambda rng, frames: {f"a{rng.integers(10**9)}": np.ones(frames)},
            {},
            "always return the same names",
        ),
        (trial, {"grid": {"chance": 1}, "until": {"hits": 5}}, "did you mean hit?"),
        (trial, {"grid": {"chance": 1, "seed": 1}}, "seed clashes"),
        (trial, {"grid": {"chance": 1, "Hit": 1}}, "hit clashes"),
        (trial, {"grid": {"chance": []}}, "give each name some values"),
        (trial, {}, "trial raised TypeError"),
    ],
)
def test_bad_input_is_refused(function, options, message):
    with pytest.raises(ValueError, match=message):
        csc_im.sweep(function, **options)


SOURCE = """
import numpy as np
LEVEL, TABLE, LOG = 1, {"a": np.arange(2000)}, []

def helper(x):
    return x + 1

class Scaler:
    def __init__(self, size):
        self._size = size

    def __call__(self, x):
        return [self._size * each for each in x]

def make(offset):
    def function(x, power=2):
        LOG.append(x)
        return helper(x) ** power + offset + LEVEL + TABLE["a"] + SCALER(x) + np.sin(x) + (x in {"p", "q"})
    return function

SCALER, function = Scaler(3), make(4)
"""


def name_of(source):
    namespace = {"__name__": "notebook"}
    exec(source, namespace)
    return UserCode(namespace["function"]).name


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("x + 1", "x + 2"),
        ("** power +", "** power -"),
        ("power=2", "power=3"),
        ("make(4)", "make(5)"),
        ("= 1, {", "= 1.5, {"),
        ("np.arange(2000)", "np.arange(2000) + (np.arange(2000) == 1000)"),
        ("Scaler(3)", "Scaler(4)"),
        ("_size * each", "_size / each"),
        ("np.sin", "np.cos"),
    ],
)
def test_an_edit_that_changes_the_result_changes_the_name(old, new):
    assert name_of(SOURCE.replace(old, new)) != name_of(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("def helper(x):", '\n\n# A comment.\ndef helper(x):\n    """A docstring."""'),
        ("import numpy as np", "import numpy as np\nUNUSED = 5"),
        ("}, []", "}, [1, 2]"),
    ],
)
def test_other_edits_do_not(old, new):
    assert name_of(SOURCE.replace(old, new)) == name_of(SOURCE)


def test_the_arguments_of_a_partial_function_count():
    names = [UserCode(functools.partial(trial, chance=chance)).name for chance in (0.1, 0.1, 0.2)]
    assert names[0] == names[1] != names[2]
    assert names[0].startswith("trial-")
