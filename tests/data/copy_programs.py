"""Keeps the programs of a release's manual and its example inputs, for tests/docs/test_manual.py.

python tests/data/copy_programs.py CHECKOUT_OF_THE_RELEASE tests/data/release-X.Y/manual
"""

import re
import sys
from pathlib import Path

BLOCK = re.compile(r"^```(?:python|sh|toml|\{code-cell\}|\{eval-rst\})\n.*?^```\n", re.S | re.M)

checkout, folder = map(Path, sys.argv[1:])
folder.mkdir()
for page in (checkout / "README.md", *checkout.glob("docs/**/*.md")):
    if programs := BLOCK.findall(page.read_text()):
        name = "-".join(page.relative_to(checkout).parts).removeprefix("docs-")
        (folder / name).write_text("\n".join(programs))
inputs = (path.read_text() for path in sorted(checkout.glob("examples/*.toml")))
(folder / "examples.md").write_text("\n".join(f"```toml\n{text}```\n" for text in inputs))
