"""`auto` beside OpenTURNS and Pystra on the structural models.

Install the peers as for peers.py.

Each analysis has a process of its own, with one thread for linear algebra. Its own time is the CPU
time outside the model, and its memory is the peak of the whole process. The peers take one margin,
so they get the worst of a system's; `auto` is run both ways.

Analyses are kept in a file and not repeated, so the benchmark can be stopped and taken up again.
Those of relframe are repeated once its code has changed.
"""

import argparse
import hashlib
import importlib
import json
import math
import os
import re
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
from catalogue.structures import STRUCTURES
from harness import header, row
from peers import ONE_THREAD, entries

import relframe as rf

AUTO, AUTO_WORST = "relframe `auto`", "relframe `auto`, worst margin only"
START_UP = 60  # seconds that a process may take beside its analysis
STOPS_TO_GIVE_UP = 2  # a tool whose first seeds were all stopped is spared the others


class Metered:
    """The model, with its runs and the CPU time that they took. A peer may give it a batch."""

    def __init__(self, function, batched):
        self.function, self.batched = function, batched
        self.runs, self.seconds = 0, 0.0

    def __call__(self, **variables):
        start = time.process_time()
        margins = self.function(**variables)
        self.runs += np.size(margins) if self.batched else 1
        self.seconds += time.process_time() - start
        return margins


def flattened(model, variables):
    """The model and its variables as the peers take them, with a name for each number."""
    lists = {name: v if isinstance(v, list) else [v] for name, v in variables.items()}
    flat = {f"{name}_{k}": v for name, members in lists.items() for k, v in enumerate(members)}
    ends = np.cumsum([len(members) for members in lists.values()])

    def flat_model(**x):
        parts = np.split(np.array([x[name] for name in flat]), ends[:-1])
        pairs = zip(variables.items(), parts, strict=True)
        return model(**{name: p if isinstance(v, list) else p[0] for (name, v), p in pairs})

    return flat_model, flat


def peak_megabytes():
    """On Linux. The figure from `resource` would include the process that started this one."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def analyse(module, tool, name, seed, cap):
    """The work of one process. It prints a line of JSON, also if it is stopped at `cap` seconds."""
    warnings.simplefilter("ignore")
    problem = STRUCTURES[name].case(worst_only=tool != AUTO).problem
    variables = STRUCTURES[name].variables
    if tool in (AUTO, AUTO_WORST):
        model = Metered(problem.limit_state, batched=False)
        problem = rf.Problem(variables, lambda **x: model(**x), system=problem.system)
        importlib.import_module("smt.surrogate_models")  # imports are not part of its time

        def work():
            result = rf.analyze(problem, "auto", seed=seed)
            return result.pf if result.converged else math.nan
    else:
        flat_model, flat = flattened(problem.limit_state, variables)
        model = Metered(flat_model, batched=True)
        entry = importlib.import_module(module).STRUCTURES[tool]

        def work():
            return entry(model, flat, seed)

    def finish(pf, ending):
        own = time.process_time() - start - model.seconds
        peak = peak_megabytes()
        found = {"pf": pf, "runs": model.runs, "own": own, "megabytes": peak, "ending": ending}
        print("\n" + json.dumps(found), flush=True)
        os._exit(0)

    start = time.process_time()
    threading.Timer(cap, finish, (math.nan, "stopped")).start()
    try:
        finish(float(work()), "finished")
    except Exception as error:
        finish(math.nan, f"{type(error).__name__}: {error}"[:200])


def in_a_process(module, tool, name, seed, cap):
    code = f"from peers_structures import analyse; analyse{(module, tool, name, seed, cap)!r}"
    here = str(Path(__file__).resolve().parent)
    environment = os.environ | ONE_THREAD
    environment["PYTHONPATH"] = os.pathsep.join([here, str(Path(rf.__file__).parents[1])])
    lost = dict.fromkeys(("pf", "runs", "own", "megabytes"), math.nan)
    try:
        done = subprocess.run(
            [sys.executable, "-c", code],
            env=environment,
            capture_output=True,
            text=True,
            timeout=cap + START_UP,
        )
    except subprocess.TimeoutExpired:
        return lost | {"ending": "stopped"}
    if done.returncode:
        return lost | {"ending": f"crashed: {done.stderr[-200:]}"}
    return json.loads(done.stdout.splitlines()[-1])


def code_version():
    files = sorted(Path(rf.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def collect(options):
    """The analyses by model and tool: those that were kept, and as many more as time allows."""
    kept = json.loads(options.keep.read_text()) if options.keep.exists() else {}
    deadline, version = time.monotonic() + 60 * options.minutes, code_version()
    peers = {tool: entry[0] for tool, entry in entries("STRUCTURES")}
    found = {
        (name, tool): []
        for name in options.models or STRUCTURES
        for tool in (AUTO, AUTO_WORST, *peers)
        if (tool != AUTO_WORST or STRUCTURES[name].runs_if_worst_only)
        and options.tool.lower() in tool.lower()
    }
    for seed in range(1, options.seeds + 1):  # outermost, so that a part covers every model
        for (name, tool), analyses in found.items():
            ours = tool not in peers
            key = f"{tool}, {name}, seed {seed}, {version if ours else options.cap}"
            hopeless = [a["ending"] for a in analyses] == ["stopped"] * STOPS_TO_GIVE_UP
            if key not in kept and not hopeless and time.monotonic() < deadline:
                cap = 3600 if ours else options.cap
                kept[key] = in_a_process(peers.get(tool), tool, name, seed, cap)
                options.keep.write_text(json.dumps(kept, indent=1))
                print(f"{key}: {kept[key]}", file=sys.stderr)
            if key in kept:
                analyses.append(kept[key])
    return found


def print_table(found):
    figures = ("Runs", "Error (worst)", "No answer", "Own time a run, ms", "Peak memory, MB")
    header("Model", "Tool", "Seeds", *figures)
    for (name, tool), analyses in found.items():
        if not analyses:
            continue
        keys = ("pf", "runs", "own", "megabytes")
        pf, runs, own, megabytes = np.array([[a[key] for key in keys] for a in analyses]).T
        errors = np.abs(pf[~np.isnan(pf)] / STRUCTURES[name].pf - 1)
        stopped = sum(a["ending"] == "stopped" for a in analyses)
        row(
            name,
            tool,
            len(analyses),
            f"{np.nanmedian(runs):,.0f}",
            f"{np.median(errors):.0%} ({errors.max():.0%})" if len(errors) else "-",
            f"{len(pf) - len(errors)}" + (f" ({stopped} stopped)" if stopped else ""),
            f"{1e3 * np.nanmedian(own / np.maximum(runs, 1)):,.2f}",
            f"{np.nanmax(megabytes):,.0f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"any of: {', '.join(STRUCTURES)}")
    parser.add_argument("--tool", default="", help="only the tools with this in their name")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cap", type=int, default=60, help="seconds for one analysis by a peer")
    parser.add_argument("--minutes", type=float, default=math.inf, help="then start no more")
    parser.add_argument("--keep", type=Path, default=Path("peers_structures.json"))
    arguments = parser.parse_args()
    for unknown in set(arguments.models) - set(STRUCTURES):
        parser.error(f"there is no model {unknown!r}")
    warnings.filterwarnings("ignore", "All-NaN")
    print_table(collect(arguments))
