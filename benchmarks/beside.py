"""Installs another revision of this repository from git, so that one run can measure it beside the working tree.

    with beside("73fbb58") as earlier:
        for rigd in (earlier, HERE):
            campaign = rigd.example("micropipe-condensation", folder / rigd.name)
            subprocess.run([*rigd.command, "check", campaign], env=rigd.env)

Both use the packages of the Python that runs the benchmark.
"""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Installed(NamedTuple):
    """A rigd. Any Python that is started with `env` imports it."""

    name: str
    env: Mapping[str, str]
    command: tuple[str, ...] = (sys.executable, "-m", "rigd.daemon")

    def example(self, name: str, folder: Path) -> Path:
        """Writes its own files of that example, and returns the campaign's path."""
        init = [*self.command, "init", folder, "--example", name]
        subprocess.run(init, env=self.env, check=True, capture_output=True)
        return folder / "campaign.toml"


HERE = Installed("here", os.environ)


@contextmanager
def beside(revision: str) -> Iterator[Installed]:
    commit = subprocess.check_output(["git", "rev-parse", "--verify", f"{revision}^{{commit}}"], cwd=ROOT, text=True)
    common = subprocess.check_output(["git", "rev-parse", "--git-common-dir"], cwd=ROOT, text=True)
    source = f"git+{(ROOT / common.strip()).resolve().as_uri()}@{commit.strip()}"
    with tempfile.TemporaryDirectory() as target:
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps"]
        subprocess.run([*pip, "--no-build-isolation", "--target", target, source], check=True)
        env = {**os.environ, "PYTHONPATH": target}
        ask = [sys.executable, "-c", "import rigd.daemon; print(rigd.daemon.__file__)"]
        found = subprocess.check_output(ask, env=env, text=True).strip()
        assert Path(found).is_relative_to(target), f"{found} hides the rigd of {revision}"
        for package in ("protocols", "analysis", "drivers", "sim", "daemon"):
            compileall.compile_dir(ROOT / package, quiet=1)  # as pip has done for the other
        yield Installed(revision, env)
