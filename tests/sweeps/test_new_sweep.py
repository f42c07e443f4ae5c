"""A new sweep is one new file: here, one that counts the sixes among throws of a die."""

import subprocess
import sys

import pytest
from typer.testing import CliRunner

import csc_im
import csc_im.sweeps
from csc_im.montecarlo.kinds import kind_of
from csc_im_cli.main import app

DICE = """
from dataclasses import dataclass

import numpy as np

from ..kernels.runtime.random import frame_uniforms
from ..montecarlo import cells, charts
from ..montecarlo.intervals import share_interval
from ..montecarlo.jobs import Job
from ..montecarlo.kinds import Kind
from ..montecarlo.runner import run_jobs
from ..montecarlo.wording import named_curves


@dataclass(frozen=True)
class DiceJob(Job):
    sweep = "dice"

    def simulate(self, first, count, threads):
        sixes = frame_uniforms(self.key, first, count, 1)[:, 0] < 1 / self.settings["faces"]
        return {"throws": np.ones(count, int), "sixes": sixes.astype(int)}


def sweep_dice(faces, throws, seed=0, out=None):
    jobs = [DiceJob({"colour": "red", "faces": each}, seed) for each in faces]
    return run_jobs(jobs, throws, label="", threads=None, executor=None, out=out, progress=None)


def _report(row):
    low, high = share_interval(row["throws"], row["sixes"], row["sixes"])
    return {"rate": row["sixes"] / row["throws"], "low": low, "high": high}


def _chart(points):
    curves, title = named_curves(points)
    lines = charts.estimates(curves, "faces", "rate", "low", "high")
    return charts.Chart([charts.Panel("Faces", "Sixes", lines)], title)


KIND = Kind(
    settings={"colour": str, "faces": int},
    sums={"throws": int, "sixes": int},
    report=_report,
    axis="faces",
    table=lambda point: [cells.Cell("share of sixes", 15, cells.rate(point.rate, point.high))],
    chart=_chart,
    essentials=["colour"],
    wording={"colour": "a {colour} die".format_map},
)
"""


@pytest.fixture
def sweep_dice(tmp_path, monkeypatch):
    (tmp_path / "dice.py").write_text(DICE)
    monkeypatch.setattr(csc_im.sweeps, "__path__", [*csc_im.sweeps.__path__, str(tmp_path)])
    from csc_im.sweeps.dice import sweep_dice

    yield sweep_dice
    del sys.modules["csc_im.sweeps.dice"], csc_im.sweeps.dice
    kind_of.cache_clear()


def test_it_runs_saves_resumes_merges_prints_and_plots(sweep_dice):
    sweep_dice([6, 20], 640, out="a.csv")
    first = sweep_dice([6, 20], 6400, out="a.csv")
    assert [point.sums for point in first] == [point.sums for point in sweep_dice([6, 20], 6400)]
    sweep_dice([6, 20], 6400, seed=1, out="b.csv")
    printed = CliRunner().invoke(app, ["merge", "a.csv", "b.csv", "--out", "c.csv"]).stdout
    merged = csc_im.load_results("c.csv")
    assert [point.throws for point in merged] == [12800, 12800]
    assert [point.rate for point in merged] == pytest.approx([1 / 6, 1 / 20], abs=4 * (5 / 36 / 12800) ** 0.5)
    assert [line.strip() for line in printed.splitlines()] == [
        "a red die",
        "share of sixes",
        *(f"{point.rate:.2e}" for point in merged),
    ]
    (axes,) = csc_im.plot_results(merged, "c.png").axes
    assert axes.lines[0].get_xydata().tolist() == [[point.faces, point.rate] for point in merged]
    assert (axes.get_xlabel(), axes.lines[0].get_label()) == ("Faces", "a red die")


def test_a_fresh_process_finds_it_by_name_and_needs_no_matplotlib(sweep_dice):
    (point,) = sweep_dice([6], 64, out="a.csv")
    code = (
        "import sys, csc_im.sweeps; csc_im.sweeps.__path__.append('.'); print(csc_im.load_results('a.csv')[0].rate);"
        "[csc_im.montecarlo.kinds.kind_of(name) for name in ('ber', 'range', 'pmepr', 'separation')];"
        "print('matplotlib' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == [str(point.rate), "False"], done.stderr


@pytest.mark.parametrize("name", ["dice", "", "__init__", "ber.x", "..link"])
def test_a_name_without_a_sweep_is_refused(name):
    with pytest.raises(ValueError, match="no sweep named"):
        kind_of(name)
