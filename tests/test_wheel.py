"""The wheel holds every template and firmware source, and runs away from the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("reference", "fixedpoint", "codegen", "boards", "hil")


def test_the_main_job_runs_from_the_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    sources = (path for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file())
    assert {
        path.relative_to(ROOT).as_posix() for path in sources if "__pycache__" not in path.parts
    } <= packed

    script = "import hil; print(hil.__file__, hil.verify('jump').passed)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout == f"{tmp_path / 'site' / 'hil' / '__init__.py'} True\n", done.stderr
