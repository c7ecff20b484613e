"""Runs inputs side by side, and keeps one JSON line for each, so that a rerun goes on."""

import hashlib
import json
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from importlib.util import find_spec
from pathlib import Path

import ilmc_hpc as ilmc

SOURCES = (".py", ".pyx", ".pxd", ".h")


def add_options(parser, seconds):
    add = parser.add_argument
    add("--seconds", type=float, default=seconds, help="run.max_time of each run")
    add("--workers", type=int, default=len(os.sched_getaffinity(0)), help="runs at a time")
    add("--folder", type=Path, default=Path("build/validation"), help="where the lines are kept")
    add("--any-code", action="store_true", help="also count the runs of an earlier source")
    add("--report", action="store_true", help="run nothing, and report on the stored runs")


def sampled(keys, seconds):
    with tempfile.TemporaryDirectory() as folder:
        job = ilmc.make_job(keys | {"run.max_time": f"{seconds} s"})
        point = ilmc.run(job, Path(folder, "out.h5"), with_bins=False)[0]
    fields = ("energy", "error", "state", "time_steps", "sign", "total_sweeps", "finished")
    record = point.as_dict()
    return {name: record[name] for name in (*fields, "systematic_error", "cpu_seconds")} | {
        "warnings": [each.code for each in point.warnings]
    }


def solved(keys):
    started = time.process_time()
    record = ilmc.solve_exactly(ilmc.make_job(keys))[0].as_dict()
    return {name: record[name] for name in ("energy", "state", "other_states")} | {
        "cpu_seconds": time.process_time() - started
    }


def physics(keys):
    return {key: value for key, value in keys.items() if not key.startswith("run.")}


def code_fingerprint():
    """Of the source of the program that Python finds, so that new code is run anew."""
    digest = hashlib.sha256()
    for package in ("ilmc_hpc", "cython_kernels"):
        for path in sorted(Path(find_spec(package).origin).parent.rglob("*")):
            # A .c file beside a .pyx is generated.
            if path.suffix in SOURCES or (path.suffix == ".c" and path.parent.name.endswith("_c")):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class Lines:
    """A file of JSON lines, looked up by their input. The last one of an input counts."""

    def __init__(self, path, is_valid=lambda line: True):
        self.path, self.lines = path, {}
        path.parent.mkdir(parents=True, exist_ok=True)
        for text in path.read_text().splitlines() if path.exists() else ():
            try:
                line = json.loads(text)
            except ValueError:  # cut short by a kill
                continue
            if is_valid(line):
                self.lines[_text(line["input"])] = line

    def get(self, keys):
        return self.lines.get(_text(keys))

    def add(self, line):
        self.lines[_text(line["input"])] = line
        with self.path.open("ab+") as file:
            file.seek(max(file.tell() - 1, 0))
            lead = b"" if file.read() in (b"", b"\n") else b"\n"
            file.write(lead + json.dumps(line).encode() + b"\n")


def _text(keys):
    return json.dumps(keys, sort_keys=True)


def exact_lines(inputs, options):
    """The exact solution of each input, or None. It is kept across changes of the code."""
    lines = Lines(options.folder / "exact.jsonl", lambda line: "crash" not in line)
    missing = {_text(each): each for each in map(physics, inputs) if not lines.get(each)}
    for keys, found in _side_by_side(solved, list(missing.values()), options):
        if "crash" in found:
            raise RuntimeError(f"The exact solver failed on {keys}: {found['crash']}")
        lines.add({"input": keys} | found)
    return [lines.get(physics(keys)) for keys in inputs]


def sampled_lines(inputs, options, show):
    """The run of each input, or None. `show` is called with each new line."""
    code = code_fingerprint()

    def is_valid(line):
        had_time = line.get("finished") or line["seconds"] >= options.seconds
        return (options.any_code or line["code"] == code) and (had_time or options.report)

    lines = Lines(options.folder / "runs.jsonl", is_valid)
    missing = [keys for keys in inputs if not lines.get(keys)]
    for keys, found in _side_by_side(sampled, missing, options, options.seconds):
        lines.add({"input": keys, "code": code, "seconds": options.seconds} | found)
        show(lines.get(keys))
    return [lines.get(keys) for keys in inputs]


def _side_by_side(function, inputs, options, *arguments):
    """Each call has a process of its own, so a crash costs one result, which says so."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["scipy.linalg", "scipy.sparse", "pydantic", "rich.progress"])

    def isolated(keys):
        with ProcessPoolExecutor(1, context) as process:
            try:
                return keys, process.submit(function, keys, *arguments).result()
            except Exception as error:
                return keys, {"crash": repr(error)}

    threads = ThreadPoolExecutor(options.workers)
    try:
        calls = [] if options.report else [threads.submit(isolated, keys) for keys in inputs]
        for call in as_completed(calls):
            yield call.result()
    finally:  # after Ctrl-C, the runs that it cut short are not recorded
        threads.shutdown(cancel_futures=True)
