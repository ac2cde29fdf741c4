"""Damaged tables, given to every reader under a cap on memory and time. It needs Linux.

Each must be read, or be refused with an `InputError`. Anything else is printed, and its file kept.
"""

import io
import random
import re
import resource
import signal
import tempfile
import time
import zipfile
from pathlib import Path

import openpyxl
from harness import header, row, run_sections

import relframe as rf

FILES_A_SEED, MOST_SECONDS, MOST_BYTES = 150, 20, 2 * 10**9
JUNK = [
    *(
        b"",
        b"\0",
        b'"',
        b"\n",
        b"\r",
        b";",
        b",",
        b"\t",
        b"-",
        b"\xff\xfe",
        b"\xef\xbb\xbf",
        b"nan",
    ),
    *(
        b"1e999",
        b"9" * 5000,
        b"," * 50_000,
        b"\n" * 50_000,
        b'"' * 9999,
        b"(" * 9999,
        b" " * 99_999,
    ),
    *(b"XFD1048576", b"A0", b"999999999", b"-1", b"&amp;", b"<", b"=1/0", "\u2212\u0663".encode()),
]
VARIABLES = {"R": rf.Normal(200, 20), "S": rf.Normal(150, 10)}


def samples(path):
    rf.read_samples(path, column="R")


def tolerances(path):
    rf.ToleranceTable.read(path)


def earlier_runs(path):
    rf.propagate(rf.Problem(VARIABLES), runs=path, response="g", max_evals=0, progress=False)


def offline(path):
    rf.analyze(rf.Problem(VARIABLES, rf.OfflineModel(path, responses=["g"])), progress=False)


RUNS = [["id", "R", "S", "g"], *([k, 190.5 + k, 160 - k * k, 30.5 + k + k * k] for k in (1, 2, 3))]
BANDS = [["lower (mm)", "upper (mm)", "tolerance (µm)"], [2, 4, 200], [4, 6, 300], [6, 10, 400]]
READERS = {samples: RUNS, tolerances: BANDS, earlier_runs: RUNS, offline: RUNS}


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        start, end = rng.choice([m.span() for m in re.finditer(rb"[\w.]+|.", data)] or [(0, 0)])
        data = data[:start] + rng.choice([*JUNK, data[start:end] * 2]) + data[end:]
    return data[: rng.randint(0, len(data))] if rng.random() < 0.1 else data


def as_text(rows, rng):
    separator, encoding = rng.choice(",;\t"), rng.choice(["utf-8", "cp1252", "utf-16"])
    return damaged("\n".join(separator.join(map(str, r)) for r in rows).encode(encoding), rng)


def as_workbook(rows, rng):
    """The damage is to one of its parts, and now and then to the archive."""
    book, clean, found = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for cells in rows:
        book.active.append(cells)
    book.save(clean)
    with zipfile.ZipFile(clean) as old, zipfile.ZipFile(found, "w", zipfile.ZIP_DEFLATED) as new:
        chosen = rng.choice(old.namelist() + ["xl/worksheets/sheet1.xml"] * 20)
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == chosen else old.read(name))
    return damaged(found.getvalue(), rng) if rng.random() < 0.1 else found.getvalue()


class OutOfTime(BaseException):
    pass


def out_of_time(*_):
    raise OutOfTime


def fuzz(seeds):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGVTALRM, out_of_time)
    folder = Path(tempfile.mkdtemp())
    header("Reader", "Files", "Refused", "Faults", "Slowest, s")
    for read, rows in READERS.items():
        refused = faults = slowest = 0
        for k in range(count := FILES_A_SEED * len(seeds)):
            write, suffix = ((as_text, "csv"), (as_workbook, "xlsx"))[k % 2]
            path, start = folder / f"{read.__name__}-{k}.{suffix}", time.process_time()
            path.write_bytes(write(rows, random.Random(k)))
            signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
            try:
                read(path)
            except (rf.InputError, rf.RunsPending) as error:
                refused += isinstance(error, rf.InputError)
            except (Exception, OutOfTime) as error:
                faults += 1
                print(f"<!-- {path}: {error!r:.200} -->")
                continue
            finally:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
                slowest = max(slowest, time.process_time() - start)
            path.unlink()
        row(read.__name__, f"{count:,}", f"{refused:,}", faults, f"{slowest:.1f}")


if __name__ == "__main__":
    run_sections(__doc__, {"fuzz": fuzz})
