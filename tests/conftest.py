from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.helpers")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and agencies' files, which are not ours to distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference cases and agencies' files are not beside this checkout")
    return folder
