import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

# The tests already run one to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# Seeded, so that a failure can be repeated; no deadline, since a first example compiles the kernel.
settings.register_profile(
    "quick", max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder. Gives the exit status and both outputs."""
    from quotasim.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["quotasim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, out, err)

    return call
