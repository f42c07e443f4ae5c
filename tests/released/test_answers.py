"""Whatever a release answered rightly stays right: no target is lost, no ghost is new, and no estimate is far worse."""

import json
from pathlib import Path

import answers
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

STORED = Path(__file__).parents[1] / "stored"
RELEASES = {path.name: json.loads(path.read_text()) for path in sorted(STORED.glob("answers-*"))}
# Another method meets the same noise in another way, so an error may double, or grow to this share of its tolerance.
SLACK = 0.2


def errors(question, rows):
    """Each true row's errors as shares of their tolerances, or NaN if it is missed; and the count of ghosts."""
    truth, tolerances = np.array(question.truth, float), np.array(list(question.columns.values()))
    found = np.array(rows or [], float).reshape(-1, len(tolerances))
    shares = np.nan_to_num(np.abs(truth[:, None] - found) / tolerances, nan=np.inf)
    is_near = shares.max(-1) <= 1
    result = np.full(truth.shape, np.nan)
    for true, given in zip(*linear_sum_assignment(np.where(is_near, shares.max(-1), 1e6)), strict=True):
        if is_near[true, given]:
            result[true] = shares[true, given]
    return result, len(found) - np.isfinite(result[:, 0]).sum()


def losses(question, released, present):
    """The ways in which the present answer is worse than the released one."""
    if released is None:
        return []
    (old, old_ghosts), (new, new_ghosts) = errors(question, released), errors(question, present)
    checks = {
        "lost": np.any(np.isnan(new) & ~np.isnan(old)),
        "ghost": new_ghosts > old_ghosts,
        "less accurate": np.any(new > np.maximum(2 * old, SLACK)),
    }
    return [name for name, has_failed in checks.items() if has_failed]


def test_the_comparison_sees_each_kind_of_loss():
    question = answers.Question("", {"range_m": 1.0, "velocity_m_s": 0.1}, [(10, 0), (20, 1)])
    right = [[10.1, 0], [20, 1]]
    for released, present, lost in (
        (right, [[20, 1.01], [9.9, 0]], []),
        (right, right[:1], ["lost"]),
        (right, None, ["lost"]),
        (right, [[10.1, 0], [20, None]], ["lost", "ghost"]),
        (right, [*right, [20.1, 1]], ["ghost"]),
        (right, [[10.5, 0], [20, 1]], ["less accurate"]),
        ([[10.1, 0], [25, 1]], right, []),
        (None, [[99, 9]], []),
    ):
        assert losses(question, released, present) == lost


@pytest.mark.parametrize("scene", answers.SCENES)
def test_what_was_right_stays_right(scene):
    present = {f"{scene}: {question.line}": (question, rows) for question, rows in answers.asked(scene)}
    guarded = 0
    for name, release in RELEASES.items():
        for key in (key for key in release if key.startswith(f"{scene}: ")):
            question, rows = present[key]
            assert not losses(question, release[key], rows), (
                f"{key} gave {release[key]} in {name}, and now {rows}"
            )
            guarded += np.isfinite(errors(question, release[key])[0]).any()
    assert guarded, "no release answered this scene rightly, so it guards nothing"
