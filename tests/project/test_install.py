"""The package, as a user gets it: built from the repository, and run far from the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import need_program

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("protocols", "analysis", "drivers", "sim", "daemon")


@pytest.mark.parametrize("how", ["wheel", "git"])
def test_it_installs_whole_and_runs(tmp_path, how):
    source, git = (
        tmp_path / "source",
        [need_program("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"],
    )
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    shipped = {
        path.relative_to(source) for package in PACKAGES for path in (source / package).rglob("*") if path.is_file()
    }
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    if how == "wheel":
        subprocess.run([sys.executable, "-m", "pip", "wheel", *offline, "-w", tmp_path, source], check=True)
        wanted = next(tmp_path.glob("*.whl"))
    else:
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "all"]):
            subprocess.run([*git, *step], cwd=source, check=True)
        wanted = f"git+{source.as_uri()}"
    target = tmp_path / "installed"
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", target, wanted], check=True)
    assert not {path for path in shipped if not (target / "rigd" / path).is_file()}

    # -S leaves out the hook of the editable install; the dependencies are borrowed from this environment.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(target), *site.getsitepackages()])}

    def installed(*arguments):
        command = [sys.executable, "-S", "-m", "rigd.daemon", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True).stdout

    installed("demo", "--out", "demo", "--points", "1", "--speed", "max", "--broker", "embedded:0", "--web", "0")
    assert [result["status"] for result in json.loads(installed("export", "demo", "--format", "json"))] == ["ok"]
