"""What a study does on one rank for all: making its folder, and speaking."""

from pathlib import Path

import ilmc_hpc as ilmc


def make_folder(folder: Path) -> None:
    def make() -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ilmc.InputError(
                f"Cannot make the folder {folder}: {error.strerror}. Choose another one."
            ) from None

    ilmc.on_root(make)


def say(text: str) -> None:
    ilmc.on_root(lambda: print(text, flush=True))
