"""Redraw the pictures in figures/, by running the scripts that make them, or only those named."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

for script in sorted([*ROOT.glob("drivers/*.py"), *ROOT.glob("benchmarks/*.py")]):
    wanted = script.stem in sys.argv[1:] or len(sys.argv) == 1
    if wanted and ".savefig(" in script.read_text(encoding="utf-8"):
        subprocess.run([sys.executable, script], cwd=ROOT / "figures", check=True)
for table in ROOT.glob("figures/*.csv"):
    table.unlink()
