"""Runs inputs side by side, and keeps one JSON line for each, so that a rerun goes on."""

import hashlib
import json
import multiprocessing
import os
import queue
import re
import signal
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import ilmc_hpc as ilmc

SOURCES = (".py", ".pyx", ".pxd", ".h")


def add_options(parser, seconds):
    add = parser.add_argument
    add("--seconds", type=float, default=seconds, help="of CPU, for each run and exact solution")
    add("--workers", type=int, default=len(os.sched_getaffinity(0)), help="runs at a time")
    add("--folder", type=Path, default=Path("build/validation"), help="where the lines are kept")
    add("--any-code", action="store_true", help="also count the runs of an earlier source")
    add("--report", action="store_true", help="run nothing, and report on the stored runs")


def sampled(keys, seconds):
    """The limit is on CPU time, so that a busy machine finishes the same runs."""
    stop = cpu_limit(seconds, lambda *_: signal.raise_signal(signal.SIGUSR1))
    with tempfile.TemporaryDirectory() as folder, stop:
        point = ilmc.run(ilmc.make_job(keys), Path(folder, "out.h5"), with_bins=False)[0]
    return _record(point) | {"warnings": point.warning_codes, "route": _route(point)}


def solved(keys, seconds):
    def give_up(*_):
        raise TimeoutError(f"no exact solution within {seconds:g} CPU seconds")

    started = time.process_time()
    with cpu_limit(seconds, give_up):
        try:
            record = _record(ilmc.solve_exactly(ilmc.make_job(keys))[0])
        except ilmc.InputError as error:
            if not re.search("has no level|does not exist", str(error)):
                raise
            record = {"is_absent": True, "observables": {}}
    return record | {"cpu_seconds": time.process_time() - started}


@contextmanager
def cpu_limit(seconds, handler):
    signal.signal(signal.SIGPROF, handler)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _record(point):
    """Its JSON, without what the input says already."""
    record = point.as_dict()
    del record["parameters"], record["couplings"]
    return record


def _route(point):
    """How its separation energy came about, if it was asked for one."""
    if not point.parameters["run.separation_energy"]:
        return None
    if point.stored.plan and point.stored.plan.separation_energy:
        return "direct"
    is_free = point.core and point.core.state is None and point.core.error == 0
    return "free core" if is_free else "difference"


def exact_input(keys):
    """Without the keys that only a sampler reads."""
    wanted = ("run.observables", "run.separation_energy")
    return {key: x for key, x in keys.items() if key in wanted or not key.startswith("run.")}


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


def exact_lines(inputs, options, show):
    """The exact solution of each input, or None. It is kept across changes of the code.

    `show` is called with each new line. One that has failed is not kept, so it is tried again.
    """
    lines = Lines(options.folder / "exact.jsonl", lambda line: "observables" in line)
    missing = {_text(exact_input(keys)): keys for keys in inputs}
    missing = [keys for keys in missing.values() if not lines.get(exact_input(keys))]
    for keys, found in side_by_side(solved, missing, options):
        if "crash" not in found:
            lines.add({"input": exact_input(keys)} | found)
        show({"input": keys} | found)
    return [lines.get(exact_input(keys)) for keys in inputs]


def sampled_lines(inputs, options, show):
    """The run of each input, or None. `show` is called with each new line."""
    code = code_fingerprint()

    def is_valid(line):
        had_time = line.get("finished") or line["seconds"] >= options.seconds
        return (options.any_code or line["code"] == code) and (had_time or options.report)

    lines = Lines(options.folder / "runs.jsonl", is_valid)
    missing = [keys for keys in inputs if not lines.get(keys)]
    for keys, found in side_by_side(sampled, missing, options):
        lines.add({"input": keys, "code": code, "seconds": options.seconds} | found)
        show(lines.get(keys))
    return [lines.get(keys) for keys in inputs]


def side_by_side(function, inputs, options):
    """Each worker is a process that takes one input after another, and so starts up only once.

    A crash costs one result, which says so.
    """
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    context, idle = multiprocessing.get_context("spawn"), queue.SimpleQueue()
    for _ in range(options.workers):
        idle.put(ProcessPoolExecutor(1, context))

    def in_a_worker(keys):
        worker = idle.get()
        try:
            return keys, worker.submit(function, keys, options.seconds).result()
        except Exception as error:
            if isinstance(error, BrokenProcessPool):
                worker = ProcessPoolExecutor(1, context)
            return keys, {"crash": repr(error)}
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(options.workers)
    try:
        calls = [] if options.report else [threads.submit(in_a_worker, keys) for keys in inputs]
        for call in as_completed(calls):
            yield call.result()
    finally:  # after Ctrl-C, the runs that it cut short are not recorded
        threads.shutdown(cancel_futures=True)
        while not idle.empty():
            idle.get().shutdown()
