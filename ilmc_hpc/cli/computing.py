"""The commands in which all ranks work: run, exact, scaling and the studies."""

import sys
from argparse import Namespace
from pathlib import Path

import ilmc_hpc as ilmc
from ilmc_hpc.cli.arguments import DEFAULT_INPUT
from ilmc_hpc.cli.inputs import job_from
from ilmc_hpc.cli.outputs import print_results, report_text
from ilmc_hpc.display.scaling import require_writable_folder, save_scaling, scaling_table
from ilmc_hpc.display.streams import note, output_failure
from ilmc_hpc.display.text import counted, time_text
from ilmc_hpc.parallel.scaling import measure_scaling
from ilmc_hpc.parallel.scaling_result import Measurement


def run(arguments: Namespace) -> None:
    job = ilmc.on_root(lambda: job_from(arguments))
    output = arguments.destination or Path(f"{(arguments.input or DEFAULT_INPUT).stem}.h5")
    results = ilmc.run(job, output, progress=True, with_bins=False, started=arguments.started)
    ilmc.on_root(lambda: print_results(results))


def exact(arguments: Namespace) -> None:
    def report() -> None:
        print_results(results, arguments.format)
        failure = output_failure()
        if failure and not isinstance(failure, BrokenPipeError):  # no file holds these results
            note(report_text(results, arguments.format))

    results = ilmc.solve_exactly(ilmc.on_root(lambda: job_from(arguments)))
    ilmc.on_root(report)


def scaling(arguments: Namespace) -> None:
    def report(run: Measurement) -> None:
        ranks, seconds = counted(run.ranks, "rank"), time_text(run.wall_seconds)
        print(f"{run.kind} run on {ranks}: {seconds}", file=sys.stderr)

    job, folder = ilmc.on_root(lambda: job_from(arguments)), arguments.destination
    ilmc.on_root(lambda: require_writable_folder(folder))
    measured = measure_scaling(job, folder, arguments.seconds, progress=report)
    ilmc.on_root(lambda: print(scaling_table(measured), flush=True))
    ilmc.on_root(lambda: save_scaling(measured, folder))
    ilmc.on_root(lambda: print(f"\nThe table and its figure are in {folder}."))


def paper(arguments: Namespace) -> None:
    from ilmc_hpc.studies.paper import reproduce_paper

    reproduce_paper(arguments.destination, arguments.quick)


def hypernuclei(arguments: Namespace) -> None:
    from ilmc_hpc.studies.hypernuclei import study_hypernuclei

    study_hypernuclei(arguments.destination, arguments.quick, cluster=arguments.cluster)
