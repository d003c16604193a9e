import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("VECMEND_BUILD", ROOT / "build" / "release")).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0, **options):
        command = [BUILD / "vecmend", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, timeout=120, **options)
        assert result.returncode == status, result.stderr
        if status == 0:
            return result.stdout.decode()
        assert not result.stdout
        return result.stderr.decode(errors="replace")

    return run
