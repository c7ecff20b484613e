"""Builds and runs the textbook algorithm, which stays unchanged in textbook.c."""

import json
import os
import subprocess
from pathlib import Path

SOURCE = Path(__file__).with_name("textbook.c")
BATH_COUPLING = -0.5077291779121005  # a scattering length of 3 fm
WINDOW = 80


def build(folder, fermions, source=SOURCE):
    program = Path(folder, f"{source.stem}-{fermions}")
    flags = [
        "-O3",
        "-march=native",
        "-ffast-math",
        "-DL=10",
        f"-DN={fermions}",
        f"-I{SOURCE.parent}",
    ]
    subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", program, "-lm"], check=True)
    return program


def run(program, mutual_coupling, time_steps, seconds):
    arguments = map(str, (BATH_COUPLING, mutual_coupling, time_steps, WINDOW, seconds, 1))
    return json.loads(subprocess.check_output([program, *arguments]))
