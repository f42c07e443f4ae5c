import csv
import errno
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from reference import small

from csc_im import Target, load_results, merge_results, sweep_ber, sweep_pmepr, sweep_range, sweep_separation
from csc_im.montecarlo import results_files

WF = small(64)
STORED = Path(__file__).parents[1] / "stored"


def run(out=None, **arguments):
    return sweep_ber(WF, out=out, **{"ebn0_db": [0, 3], "errors": 100} | arguments)


def sums(points):
    return [point.sums for point in points]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results.csv"


def rewrite(path, change=lambda name, cell: cell, delimiter=",", encoding="utf-8"):
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.DictWriter(file, rows[0], delimiter=delimiter)
        writer.writeheader()
        writer.writerows({name: change(name, cell) for name, cell in row.items()} for row in rows)


@pytest.mark.parametrize(
    "sweep",
    [
        run,
        lambda out: sweep_range(WF, snr_db=5, scene=Target(0.2), targets=None, trials=100, out=out),
        lambda out: sweep_pmepr(WF, frames=100, out=out),
        lambda out: sweep_separation(WF, shifts=[8, 1448], active=[2, 8], out=out),
    ],
)
def test_every_kind_loads_as_it_was_and_is_a_plain_table(sweep, out):
    points = sweep(out)
    assert load_results(out) == points == sweep(out)
    assert pd.read_csv(out)["shifts"].tolist() == [point.shifts for point in points]
    assert os.listdir(out.parent) == [out.name]


@pytest.mark.parametrize("method", ["plain", "importance"])
def test_an_interrupted_run_ends_like_an_unbroken_one(out, method):
    def interrupt(point, number, share):
        if number == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(out, method=method, progress=interrupt)
    assert [point.stop for point in load_results(out)] == ["errors", ""]
    assert sums(run(out, method=method)) == sums(run(method=method)) == sums(load_results(out))


def test_asking_for_more_extends_the_file(out):
    run(out, frames=100)
    run(out, errors=300, ebn0_db=[0, 3, 4])
    assert (
        sums(load_results(out))
        == sums(run(errors=300, ebn0_db=[0, 3, 4]))
        == sums(run(out, ebn0_db=[0, 3, 4]))
    )


def test_other_settings_get_rows_of_their_own(out):
    points = run(out) + run(out, detector="greedy") + sweep_ber(small(64, deviation=40), ebn0_db=0, out=out)
    assert load_results(out) == points


def test_a_full_disk_leaves_the_last_save(out, monkeypatch):
    before = run(out)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="No space"):
            run(out, errors=500)
    assert (load_results(out), os.listdir(out.parent)) == (before, [out.name])
    assert sums(run(out, errors=500)) == sums(run(errors=500))


def test_a_last_row_cut_anywhere_is_survived(out):
    points, text = run(out), out.read_text()
    for cut in range(text.rindex("\n", 0, -1) + 1, len(text) - 1):
        out.write_text(text[:cut])
        assert load_results(out) == points[:1]
    assert sums(run(out)) == sums(points)


@pytest.mark.parametrize("content", [b"name,age\nAda,36\n", b"notes", b"\x89PNG\0\1", b"format,seed\n1,2\n"])
def test_a_foreign_file_is_never_overwritten(out, content):
    out.write_bytes(content)
    with pytest.raises(ValueError, match="left as it is"):
        run(out)
    assert (out.read_bytes(), os.listdir(out.parent)) == (content, [out.name])


def test_one_file_holds_one_kind_of_sweep(out):
    run(out)
    with pytest.raises(ValueError, match="both"):
        sweep_pmepr(WF, out=out)


def test_two_runs_cannot_share_a_file(out):
    with results_files.ResultFile(out, "ber"), pytest.raises(ValueError, match="another run"):
        run(out)
    assert run(out)


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
@pytest.mark.parametrize("reason", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_disk_without_locks_is_written_with_a_notice(out, monkeypatch, caplog, reason):
    def flock(*arguments):
        raise OSError(getattr(errno, reason), reason)

    monkeypatch.setattr("fcntl.flock", flock)
    assert sums(run(out)) == sums(load_results(out))
    assert "has no locks" in caplog.text
    assert os.listdir(out.parent) == [out.name]


def test_a_file_that_another_program_holds_does_not_end_the_run(out, monkeypatch, caplog):
    def replace(draft, target, really=os.replace):
        if target.name == out.name:
            raise PermissionError(errno.EACCES, "Access is denied")
        really(draft, target)

    before = sums(run(out, errors=20))
    with monkeypatch.context() as patch, out.open():
        if os.name == "posix":  # Windows refuses by itself
            patch.setattr(os, "replace", replace)
        finished = sums(run(out))
    spare = out.with_stem(f"{out.stem}-2")
    assert f"The results are in {spare}" in caplog.text
    assert (sums(load_results(out)), sums(merge_results(spare, out))) == (before, finished)


def test_merging_adds_seeds_and_counts_no_frame_twice(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in "abcd"]
    run(paths[0], errors=50)
    first, second = run(paths[1]), run(paths[2], seed=1)
    merged = merge_results([*paths[:3], paths[1]], paths[3])
    assert [point.frames for point in merged] == [
        a.frames + b.frames for a, b in zip(first, second, strict=True)
    ]
    assert sums(merge_results(paths, paths[3])) == sums(load_results(paths)) == sums(merged)
    assert merged[0].seeds == (0, 1)


@pytest.mark.parametrize(
    "label",
    ["007", "1e5", "=1+1", "NA", "true", "2024-01-02", "Mar-1", "'quoted", ' a, "b"; é ', "-3 dB", "plain"],
)
def test_labels_stay_text(out, label):
    run(out, label=label)
    assert load_results(out)[0].label == label
    assert pd.read_csv(out)["label"][0] == (label if label == "plain" else f"'{label}")


def test_it_loads_after_a_spreadsheet_has_saved_it(out, caplog):
    points = run(out, method="importance", label="é")

    def spreadsheet(name, cell):
        try:
            return f"{float(cell):.10G}".replace(".", ",")
        except ValueError:
            return cell

    rewrite(out, spreadsheet, ";", "utf-16")
    loaded = load_results(out)
    assert [(point.frames, point.label) for point in loaded] == [(point.frames, "é") for point in points]
    assert loaded[1].bler == pytest.approx(points[1].bler, rel=1e-9)
    assert "rounded" in caplog.text


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("sample_rate", "1.06E+10", "sample_rate lost digits"),
        ("frames", "1.2E+11", "frames lost digits"),
        ("seed", "1", "changed or rounded"),
        ("block_squares", "0", "rounded to zero"),
        ("format", "csc-im-results-5", "upgrade"),
    ],
)
def test_what_was_lost_is_named(out, column, cell, message):
    run(out)
    rewrite(out, lambda name, old: cell if name == column else old)
    with pytest.raises(ValueError, match=f"line 2: .*{message}"):
        load_results(out)


def test_a_users_own_column_is_kept(out):
    run(out)
    pd.read_csv(out).assign(remark=["good", "odd"]).to_csv(out, index=False)
    run(out, errors=200)
    assert pd.read_csv(out)["remark"].tolist() == ["good", "odd"]


@pytest.mark.parametrize("name", ["ber", "range", "packets", "pmepr", "separation"])
def test_files_of_format_1_open_whole(name, caplog):
    path = STORED / f"results-1-{name}.csv"
    for point, row in zip(load_results(path), csv.DictReader(path.read_text().splitlines()), strict=True):
        assert set(row) - {"format", "check"} <= set(point.as_dict())
    assert not caplog.text


def test_a_file_of_format_1_resumes_with_the_same_frames(out):
    shutil.copy(STORED / "results-1-ber.csv", out)
    assert sums(run(out, errors=300)) == sums(run(errors=300))
    assert len(load_results(out)) == 2
