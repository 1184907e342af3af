import os
import subprocess

import pytest


@pytest.fixture(scope="session")
def guest():
    """Runs shell commands as root, in one guest for the whole session."""
    name = f"pytest-{os.getpid()}"
    subprocess.run(["minivmm", "start", name, "--root", "/", "--share", ".", "--timeout", "1h"], check=True)
    yield lambda script: subprocess.run(
        ["minivmm", "exec", name, "--timeout", "5m", "--", "sh", "-ec", script],
        check=True, stdout=subprocess.PIPE, text=True).stdout
    subprocess.run(["minivmm", "stop", name], check=True)
