import pytest

collect_ignore = ["docs/conf.py", "docs/reference_pages.py"]


@pytest.fixture(autouse=True)
def _examples_write_to_scratch(request, monkeypatch):
    """The examples in docstrings and docs name files as a user would."""
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
