import csv
import math
from pathlib import Path

import numpy as np
import pytest

import csc_im
from csc_im.paper import claims, gains, measurements

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        ((2.5, 3.5), "agrees"),
        ((0, 1.9), "disagrees"),
        ((4.1, 9), "disagrees"),
        ((1, 3), "inconclusive"),
        ((math.nan,) * 2, "inconclusive"),
    ],
)
def test_verdicts_follow_from_the_interval(interval, expected):
    assert claims.verdict(gains.Estimate(sum(interval) / 2, *interval), 2, 4) == expected


def test_a_crossing_has_the_error_that_it_states(rng):
    levels, trials = np.arange(4.0), np.full(4, 100_000)
    rates = 0.01 * 10 ** (1.4 - levels)
    found, errors = np.transpose(
        [gains.crossing(levels, rng.binomial(trials, rates), trials, 0.01) for _ in range(500)]
    )
    assert found.mean() == pytest.approx(1.4, abs=4 * errors.mean() / 500**0.5)
    assert found.std() == pytest.approx(errors.mean(), rel=0.15)
    assert math.isnan(gains.crossing(levels, [9, 8, 7, 6], [10] * 4, 0.01)[0])


def read_claims(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.slow
def test_the_report_shows_every_figure_and_claim(tmp_path, monkeypatch):
    monkeypatch.setitem(
        measurements.DEPTHS, "quick", measurements.ReportDepth(65, 12, 20, 64, 64, 10, 64, 10, 64)
    )
    rows = csc_im.reproduce(tmp_path, depth="quick")
    page, figures = (tmp_path / "report.html").read_text("utf-8"), list(tmp_path.glob("*.png"))
    assert len(figures) == 14
    assert all(
        path.name in page and path.with_suffix(".pdf").exists() and path.with_suffix(".csv").exists()
        for path in figures
    )
    assert all(row["claim"] in page for row in rows)
    assert [(row["measured"], row["verdict"]) for row in rows[:4]] == [
        (value, "agrees") for value in (11, 21, 41, 362)
    ]
    released, ours = read_claims(STORED / "claims-1.csv"), read_claims(tmp_path / "claims.csv")
    assert list(ours[0]) == list(released[0])
    for name in ("claim", "unit", "paper", "paper_text", "accepted_low", "accepted_high", "format"):
        assert [row[name] for row in ours] == [row[name] for row in released]
