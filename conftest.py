import pytest

collect_ignore = ["docs/conf.py", "docs/reference_pages.py"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    """Tests and examples name files as a user would, and none may land in the checkout."""
    monkeypatch.chdir(tmp_path)
