"""Runs the search of the auxiliary-field method without a planner."""

from dataclasses import replace

from ilmc_hpc.sampling import auxiliary_field
from ilmc_hpc.sampling.method import unsampled_plan


def searched(request):
    """The candidates, and the arrays of every task by its name."""
    search, arrays, findings = auxiliary_field.search(request), {}, None
    try:
        while True:
            batch, findings = search.send(findings), []
            for task in batch.tasks:
                output = task.run(*(arrays[name] for name in task.needs))
                arrays[task.name] = output.arrays
                findings.append(output.findings)
    except StopIteration as end:
        return end.value, arrays


def candidates_of(request):
    return searched(request)[0]


def likeliest_plan(request, time_steps):
    (candidate, *_), arrays = searched(request)
    output = candidate.setup.run(*(arrays[name] for name in candidate.setup.needs))
    plan = unsampled_plan(request.system, candidate.sector, "", output.findings, time_steps)
    return replace(plan, arrays=output.arrays)
