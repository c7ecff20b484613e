"""Every bit of an output file that should not depend on ranks, stops or clocks."""

import json

from ilmc_hpc.storage.reading import Checkpoint


def fingerprint(path):
    """By point, in scan order: what it publishes, and all of its tasks and series."""
    found = {}
    with Checkpoint(path) as file:
        for index, point in enumerate(file.record().calculations):
            physics = {k: v for k, v in point.parameters.items() if not k.startswith("run.")}
            series = file.contents(index).series
            work = file.planning(index), series, _outputs(file, index), _chains(file, index)
            found[json.dumps(physics | {"quantity": point.quantity})] = (
                point.system,
                point.plan,
                point.summary,
                work,
            )
    return found


def _outputs(file, point):
    return {
        (name, key): (array.dtype, array.shape, array.tobytes())
        for name in file.contents(point).outputs
        for key, array in file.output(point, name).items()
    }


def _chains(file, point):
    return {
        (series, index): (chain.sweeps_made, chain.state.tobytes(), chain.bins.sums.tobytes())
        for series in range(len(file.contents(point).series))
        for index, chain in file.chains(point, file.started_chains(point, series), series).items()
    }


def sweeps_made(path):
    """Of all series of each point, warm-up included."""
    with Checkpoint(path) as file:
        return [
            sum(made for made, _, _ in _chains(file, index).values())
            for index in range(len(file.record().points))
        ]
