"""Redraw every picture in figures/, by running the drivers that make them."""

import subprocess
import sys
from pathlib import Path

DRIVERS = Path(__file__).resolve().parent

for driver in sorted(DRIVERS.glob("*.py")):
    if driver.name != Path(__file__).name and ".savefig(" in driver.read_text(encoding="utf-8"):
        print(driver.name, flush=True)
        subprocess.run(
            [sys.executable, driver],
            cwd=DRIVERS.parent / "figures",
            check=True,
            stdout=subprocess.DEVNULL,
        )
