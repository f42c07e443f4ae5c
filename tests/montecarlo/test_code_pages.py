"""Results files that a spreadsheet saved again in its system's code page."""

import pytest
from reference import small

from csc_im import Channel, load_results, merge_results, sweep_ber

# Among them are bytes that Windows-1252 lacks, or takes for a space or a sign, or that are UTF-8 by chance.
WORDS = {
    "cp1251": "Число",
    "cp932": "表示、あ",
    "gbk": "茅",
    "cp1250": "Łódź",
    "cp866": "трасса",
    "cp1252": "été",
}


def run(out, word, **arguments):
    channel = Channel.from_taps([0], [0], name=f"{word}.csv")
    return sweep_ber(
        small(64), channel=channel, out=out, **{"ebn0_db": 0, "frames": 64, "errors": 0} | arguments
    )


def saved_in(page, path, word):
    run(path, word, label=word)
    header, row = path.read_text("utf-8-sig").splitlines()
    heading = "备注" if page == "gbk" else word  # or the whole file would be UTF-8
    path.write_bytes(f"{header},{word} {heading}\r\n{row},{word}\r\n".encode(page))
    return path


@pytest.mark.parametrize(("page", "word"), WORDS.items())
def test_the_bytes_outlive_resuming_and_merging(tmp_path, caplog, page, word):
    path = saved_in(page, tmp_path / "a.csv", word)
    run(path, word, frames=128)
    run(path, word, label=word, frames=192, ebn0_db=[0, 1])
    merge_results(path, tmp_path / "b.csv")
    for name in ("a.csv", "b.csv"):
        header, first, second = (line.split(",") for line in (tmp_path / name).read_text(page).splitlines())
        assert header[-2].startswith(word)
        assert (first[2], first[-2], second[2]) == (word,) * 3
        assert first[header.index("channel")] == second[header.index("channel")] == f"{word}.csv"
        assert first[header.index("frames")] == "192"
    assert "not in Unicode" in caplog.text
    assert "renamed" not in caplog.text


def test_unicode_text_can_join_such_a_file(tmp_path):
    path = saved_in("cp1251", tmp_path / "a.csv", "Число")
    run(tmp_path / "b.csv", "x", label="Δ = 3", ebn0_db=5)
    merge_results([path, tmp_path / "b.csv"], tmp_path / "c.csv")
    assert "Число".encode("cp1251") in (tmp_path / "c.csv").read_bytes()
    assert load_results(tmp_path / "c.csv")[1].label == "Δ = 3"
