import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers.common import LEFT_TRACK, probe_table, write_points, write_study


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork") or sys.platform == "darwin", reason="It needs a safe fork.")
@pytest.mark.parametrize("work", ["save", "run"])
@pytest.mark.parametrize("fault", ["kill", "full disk"])
def test_the_project_is_as_before_or_after_and_the_work_resumes(tmp_path, work, fault):
    write_points(tmp_path / "t.csv", LEFT_TRACK)
    first = probe_table(track="t.csv")
    write_study(tmp_path, first).rename(tmp_path / "before.toml")
    write_study(tmp_path, first + probe_table("q", "tetrode", track="t.csv")).rename(tmp_path / "after.toml")
    script = Path(__file__).with_name("interrupted.py")
    done = subprocess.run([sys.executable, script, work, fault, tmp_path], capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > (30 if work == "run" else 6)
