"""A file that cannot be written is refused before the work."""

import pytest

from symgrad.cli import running
from tests.support import model_path, run


@pytest.mark.parametrize("flag", ["--plot", "--csv"])
def test_an_unwritable_place_is_refused_before_sampling(flag, tmp_path, monkeypatch):
    monkeypatch.setattr(running, "executing", lambda *_: pytest.fail("the run began"))
    (tmp_path / "file").touch()
    place = tmp_path / "file" / "sweep.png"
    result = run("sweep", model_path("mining"), "--over", "theta=1:2:3", flag, place)
    assert result.exit_code == 2
    assert "cannot write" in result.stderr
