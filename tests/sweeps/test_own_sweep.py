"""``csc_im.sweep``, and the hash by which results know the user's code."""

import functools
import importlib
import pickle
import sys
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
    hit, power, error = (np.concatenate([each[name] for each in values[3:]])[:1000] for name in values[0])
    assert (point.hit, point.power, point.error) == pytest.approx((hit.mean(), power.mean(), error.mean()))
    assert (point.hit_low, point.hit_high) == pytest.approx(stats.binomtest(hit.sum(), 1000).proportion_ci())
    assert (point.error_low, point.error_high) == pytest.approx(
        stats.ttest_1samp(error, 0).confidence_interval()
    )


@pytest.mark.parametrize("name", ["max_error", "error_sum", "max_minus_sum", "maximum"])
def test_a_figure_is_a_mean_whatever_its_name(tmp_path, name):
    def ramp(rng, frames):
        return {name: np.arange(frames)}

    for seed in 1, 2:
        csc_im.sweep(ramp, frames=640, seed=seed, out=tmp_path / "out.csv")
    (point,) = csc_im.load_results(tmp_path / "out.csv")
    assert (point.frames, getattr(point, name), getattr(point, f"max_{name}")) == (1280, 31.5, 63)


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
    "source",
    [
        "def function():\n    import helpers.inner\n    return helpers.inner.value()",
        "def function():\n    from helpers.inner import value\n    return value()",
        "import helpers.inner\ndef function(module=helpers):\n    return module.inner.value()",
        "import helpers.inner as mine\nmine.add = mine.value\nfunction = lambda: mine.add()",
        "import numpy, helpers.inner\nfunction = lambda each=numpy.vectorize(helpers.inner.value): each()",
        "import functools, helpers.inner\nfunction = functools.singledispatch(helpers.inner.value)",
        "import types, helpers.inner\nfunction = lambda box=types.SimpleNamespace(f=helpers.inner.value): box.f()",
        "from helpers.inner import Table\nfunction = lambda table=Table(): table[0]",
        "from helpers.inner import value\nfunction = lambda: function.k\nfunction.k = value()",
    ],
)
def test_an_edit_to_a_helper_changes_the_name_however_it_is_reached(tmp_path, monkeypatch, source):
    names = []
    for number, value in enumerate([1, 1, 2]):
        folder = tmp_path / str(number) / "helpers"
        folder.mkdir(parents=True)
        (folder / "__init__.py").touch()
        helper = (
            f"def value():\n    return {value}\nclass Table:\n    def __getitem__(self, _): return {value}"
        )
        (folder / "inner.py").write_text(helper)
        monkeypatch.syspath_prepend(folder.parent)
        names.append(name_of(source))
        del sys.modules["helpers"], sys.modules["helpers.inner"]
    assert names[0] == names[1] != names[2]


def test_a_helper_travels_whole_through_any_number_of_processes(tmp_path, monkeypatch):
    (tmp_path / "cached.py").write_text(
        "import functools\n@functools.cache\ndef value(n):\n    return n and 2 + value(n - 1)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    cached = importlib.import_module("cached")
    passed_on = pickle.dumps(pickle.loads(pickle.dumps(UserCode(lambda: cached.value(3)))))
    del sys.modules["cached"]
    (tmp_path / "cached.py").unlink()
    assert pickle.loads(passed_on).call("") == 6


def test_a_trial_that_ignores_its_generator_gets_a_notice(caplog):
    csc_im.sweep(trial, {"chance": 0.5}, frames=64)
    assert not caplog.text
    csc_im.sweep(lambda rng, frames: trial(np.random.default_rng(0), frames, chance=0.5), frames=64)
    assert "the same values in every call" in caplog.text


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
