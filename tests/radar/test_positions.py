"""Positions from paths and angles."""

import numpy as np
import pytest

import csc_im

SENDER, RECEIVERS = np.array([-4.0, 0, 2.8]), np.array([[3, 0, 2.8], [0, 5, 1], [1, -4, 0.5], [-2, 3, 3.0]])
POINT = np.array([0.5, 1.0, 1.2])


def paths_to(point, sender=SENDER, receivers=RECEIVERS):
    length = np.linalg.norm
    return length(point - sender) + length(point - receivers, axis=-1) - length(receivers - sender, axis=-1)


def test_the_errors_have_the_covariance(rng):
    """χ² with 3 degrees of freedom has mean 3 and variance 6."""
    spreads, squares = np.array([0.01, 0.02, 0.005, 0.01]), []
    for _ in range(25):
        found = csc_im.locate(SENDER, RECEIVERS, paths_to(POINT) + spreads * rng.normal(size=4), spreads)
        squares.append((found.point - POINT) @ np.linalg.solve(found.covariance, found.point - POINT))
    assert abs(np.mean(squares) - 3) < 3 * np.sqrt(6 / 25)


def test_a_range_and_an_angle_give_the_polar_point_and_its_ellipse():
    angle = {"angles": 0.4, "angle_uncertainties": 0.02, "axes": [2, 0]}
    found = csc_im.locate([0, 0], [0, 0], 2 * 5.0, 2 * 0.01, facing=[0, 1], **angle)
    assert np.allclose(found.point, 5 * np.array([np.sin(0.4), np.cos(0.4)]))
    assert np.allclose(np.linalg.eigvalsh(found.covariance), [0.01**2, (5 * 0.02) ** 2])
    with pytest.raises(ValueError, match="fit equally well"):
        csc_im.locate([0, 0], [0, 0], 10.0, 0.02, **angle)


def test_ends_in_one_plane_leave_a_mirror_image_which_near_settles():
    flat = RECEIVERS * [1, 1, 0] + [0, 0, 2.8]
    with pytest.raises(ValueError, match="near or facing"):
        csc_im.locate(SENDER, flat, paths_to(POINT, receivers=flat), 0.01)
    found = csc_im.locate(SENDER, flat, paths_to(POINT, receivers=flat), 0.01, near=[0, 0, 0])
    assert np.allclose(found.point, POINT)


def test_geometries_that_fix_nothing_and_paths_that_disagree_are_refused():
    in_line = np.array([[3, 0, 2.8], [1, 0, 2.8], [5, 0, 2.8]])
    with pytest.raises(ValueError, match="do not fix the position"):
        csc_im.locate(SENDER, in_line, paths_to(POINT, receivers=in_line), 0.01, near=POINT)
    with pytest.raises(ValueError, match="needs 3 paths or angles, not 2"):
        csc_im.locate(SENDER, RECEIVERS, paths_to(POINT) * [1, 1, np.nan, np.nan], 0.01)
    with pytest.raises(ValueError, match="no position fits"):
        csc_im.locate(SENDER, RECEIVERS, paths_to(POINT) + np.array([0, 0, 0, 2]), 0.001)
    with pytest.raises(ValueError, match="need axes"):
        csc_im.locate([0, 0], [1, 0], 1.0, 0.01, angles=0.1, angle_uncertainties=0.1)
