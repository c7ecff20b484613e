"""Writing the output file from all ranks, so that it is complete or else unchanged."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from ilmc_hpc.job.expansion import stored_identity
from ilmc_hpc.model.problems import InputError
from ilmc_hpc.parallel import contents
from ilmc_hpc.parallel.job_state import JobState
from ilmc_hpc.parallel.worker import Worker
from ilmc_hpc.parallel.world import Comm, on_all, on_root
from ilmc_hpc.storage import OutputError, atomic, has_parallel_hdf5, layout, packing
from ilmc_hpc.storage.layout import Block, Dataset, Piece
from ilmc_hpc.storage.reading import Checkpoint
from ilmc_hpc.storage.schema import JobRecord
from ilmc_hpc.storage.writing import Layout, lay_out, write_alone, write_together

_OVERHEAD_BYTES = 2048  # a generous bound on what HDF5 adds to each dataset


class OutputFile:
    """The output file as one rank sees it. Every method is collective."""

    def __init__(self, comm: Comm, path: Path) -> None:
        self._comm, self.name = comm, path
        self._path, exists = on_root(comm, lambda: _locate(path))
        self.last = self._open_everywhere() if exists else None
        # MPI-IO takes whatever precedes a colon for the name of a file system.
        self.can_write_together = has_parallel_hdf5() and ":" not in str(self._path)
        self.driver = "mpio" if self.can_write_together and comm.size > 1 else "serial"

    @property
    def folder(self) -> Path:
        return self._path.parent

    def try_out(self) -> None:
        """Raises OutputError at once if no checkpoint could be begun."""
        on_root(self._comm, lambda: self._start_draft(0).unlink())

    def close(self) -> None:
        if self.last:
            self.last.close()

    def write(
        self, record: JobRecord, input_text: str, job_state: JobState, worker: Worker
    ) -> None:
        """Only rank 0's `record` and `job_state` are used. All ranks raise any OutputError."""
        comm = self._comm
        datasets, pieces = self._collect(record, input_text, job_state, worker)
        last, unchanged = self.last, contents.unchanged_points(job_state)
        form = Layout(datasets, lambda file: last.copy_points(unchanged, file) if last else None)
        size = sum(dataset.size + _OVERHEAD_BYTES for dataset in datasets)
        size += (
            last.size * len(unchanged) // len(job_state.point_states) if last and unchanged else 0
        )
        draft = on_root(comm, lambda: self._start_draft(size))
        try:
            if self.driver == "mpio":
                on_root(comm, lambda: self._lay_out(draft, form))
            on_all(comm, lambda: self._fill(draft, form, pieces))
            # Opened under the draft's unique name, so that no other job's file is taken for it.
            written = on_all(comm, lambda: Checkpoint(draft, self.name))
            previous, self.last = self.last, written
            try:
                on_root(comm, lambda: self._publish(draft, record, previous))
            finally:
                if previous:
                    previous.close()
        finally:
            if comm.rank == 0:
                with suppress(OSError):
                    draft.unlink()

    def _open_everywhere(self) -> Checkpoint:
        """Opens the same file on all ranks, even if another job replaces it meanwhile.

        Rank 0 opens it first and checks it last, so the others cannot have opened another.
        """
        comm, open_file = self._comm, partial(Checkpoint, self._path, self.name)
        while True:
            first = on_all(comm, lambda: open_file() if comm.rank == 0 else None)
            opened = on_all(comm, lambda: first or open_file())  # noqa: B023
            if on_root(comm, lambda: opened.is_at(self._path)):  # noqa: B023
                return opened
            opened.close()

    def _collect(
        self, record: JobRecord, input_text: str, job_state: JobState, worker: Worker
    ) -> tuple[list[Dataset], Iterator[Piece]]:
        """All datasets of the file, on rank 0, and this rank's pieces of them."""
        comm, is_root = self._comm, self._comm.rank == 0
        writers = comm.size if self.driver == "mpio" else 1
        changed = contents.changed_points(job_state)
        share = comm.scatter(contents.shares(job_state, changed, writers) if is_root else None)
        blocks: list[Block] = list(share.blocks(worker, self.last))
        if is_root:
            blocks += layout.job_blocks(record, input_text)
            blocks += contents.root_blocks(job_state, changed)
        parts = comm.gather({block.dataset.name: block.dataset for block in blocks}) or []
        by_name = {name: dataset for part in parts for name, dataset in part.items()}
        datasets, packed = packing.pack(by_name[name] for name in sorted(by_name))
        for block in contents.contents_blocks(changed, packed):
            blocks.append(block)
            datasets.append(block.dataset)
        offsets = [{name: packed[name].offset for name in part if name in packed} for part in parts]
        own = comm.scatter(offsets if is_root else None)

        def piece(block: Block) -> Piece:
            name = block.dataset.name
            if name in own:
                return packing.Packed(block.dataset, own[name]).piece(block.rows, block.load())
            return name, block.rows, block.load()

        return datasets, packing.joined(map(piece, blocks))

    def _start_draft(self, size: int) -> Path:
        with atomic.failures_explained(self.name):
            return atomic.start_draft(self._path, size)

    def _lay_out(self, draft: Path, form: Layout) -> None:
        with atomic.failures_explained(self.name):
            lay_out(draft, form)

    def _fill(self, draft: Path, form: Layout, pieces: Iterable[Piece]) -> None:
        comm = self._comm
        with atomic.failures_explained(self.name):
            if self.driver == "mpio":
                write_together(draft, pieces, comm)
            elif comm.rank:
                comm.recv(source=0)  # one rank at a time, so that rank 0 is not flooded
                try:
                    for piece in pieces:
                        comm.send(piece, dest=0)
                finally:
                    comm.send(None, dest=0)  # also if a piece cannot be read, or rank 0 would hang
            else:
                everything = self._collected(pieces)
                try:
                    write_alone(draft, form, everything)
                finally:
                    for _ in everything:  # after a failure, the other ranks still wait to send
                        pass

    def _collected(self, own: Iterable[Piece]) -> Iterator[Piece]:
        for rank in range(1, self._comm.size):
            self._comm.send(None, dest=rank)
            while (piece := self._comm.recv(source=rank)) is not None:
                yield piece
        yield from own

    def _publish(self, draft: Path, record: JobRecord, previous: Checkpoint | None) -> None:
        with atomic.failures_explained(self.name):
            atomic.sync(draft)
            is_ours = not self._path.exists() or (previous and previous.is_at(self._path))
            if not is_ours and not _may_replace(record, self._path):
                raise OutputError(
                    f"Another job is writing to {self.name}, so this one stops and leaves the "
                    "file to it. Wait for that job to end, or name another output file."
                )
            atomic.publish(draft, self._path)


def _locate(path: Path) -> tuple[Path, bool]:
    """Where the file really is, so that a link to it survives, and whether it exists."""
    with atomic.failures_explained(path):
        real = path.resolve()
        if real.exists() and not real.is_file():
            raise InputError(f"The output {path} is not a file. Name one, such as result.h5.")
        if not real.parent.is_dir():
            raise InputError(f"The output's folder {path.parent} does not exist. Create it first.")
        return real, real.exists()


def _cpu_seconds(job: JobRecord) -> dict[str, float]:
    """Of each calculation, by what defines it."""
    seconds = {}
    for point in job.calculations:
        key = json.dumps([point.quantity, stored_identity(point.parameters)], sort_keys=True)
        seconds[key] = point.cpu_seconds
    return seconds


def _may_replace(ours: JobRecord, path: Path) -> bool:
    """Whether to replace another job's checkpoint: only if ours began first and has more work."""
    try:
        with Checkpoint(path) as file:
            theirs = file.record()
        our_work, their_work = _cpu_seconds(ours), _cpu_seconds(theirs)
    except InputError:
        return False
    return (
        ours.runs[-1].started < theirs.runs[-1].started
        and their_work.keys() <= our_work.keys()
        and sum(their_work.values()) <= sum(our_work.values())
    )
