"""Tuning against the papers, and the design command on the example plants: python benchmarks/designing.py"""

import json
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import best, show

EXAMPLES = Path(__file__).parent.parent / "examples"


def design(plant, *options):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "crossloop", "design", str(plant), "--out", folder, "--json", *options]
        seconds, done = best(lambda: subprocess.run(command, check=True, capture_output=True), 0)
        return seconds, json.loads(done.stdout), Path(folder, "report.html").stat().st_size / 1e6


if __name__ == "__main__":
    if not sys.argv[1:]:
        print("IAE as a share of the printed controller's")
        runpy.run_path(str(EXAMPLES / "tuned.py"))["main"](save=False)
    rows = []
    for plant in sys.argv[1:] or sorted((EXAMPLES / "plants").glob("*.toml")):
        (seconds, report, size), quick = design(plant), design(plant, "--quick")[0]
        first, blt = report["schemes"][0], next(scheme for scheme in report["schemes"] if scheme["name"] == "blt")
        share = first["iae"] / blt["iae"] if blt.get("stable") else None
        rows.append([Path(plant).stem, seconds, quick, size, first["name"], share, report["recommended"]])
    show("crossloop design", ("plant", "s", "quick", "MB", "best", "IAE over BLT's", "recommended"), rows)
