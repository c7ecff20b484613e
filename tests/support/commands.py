"""The command line, called in this process or started under a launcher."""

import subprocess
import sys

from support.launch import PATIENCE, clean_environment, launcher

from ilmc_hpc.cli import main

WITH_TOY = (
    "import sys; from support.toy import ToyMethod; "
    "from ilmc_hpc.sampling import method as methods; "
    "toy = ToyMethod(); methods.method_for = lambda system: toy; "
    "from ilmc_hpc.cli import main; sys.exit(main())"
)


def call(capsys, *words):
    try:
        status = main([str(word) for word in words])
    except SystemExit as stop:
        status = stop.code
    return subprocess.CompletedProcess(words, status, *capsys.readouterr())


def start(folder, *words, ranks=0, program=("-m", "ilmc_hpc"), **environment):
    return subprocess.run(
        [*launcher(ranks), sys.executable, *program, *map(str, words)],
        cwd=folder,
        env=clean_environment(**environment),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
