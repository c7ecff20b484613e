"""The tables of the reference that are made from the code.

They stand in the pages, so that these read well without the site. `make docs-tables` writes them
there with Cog, and `make docs` fails if one is out of date.
"""

from collections.abc import Iterable, Sequence

from sphinx.pycode import ModuleAnalyzer

from ilmc_hpc import make_job
from ilmc_hpc.cli.arguments import command_parsers
from ilmc_hpc.job import settings
from ilmc_hpc.job.wording import toml_text
from ilmc_hpc.storage.layout import CHAIN_TABLE, RESULT_TABLE


def input_keys() -> str:
    """Each key with its default, and the `#:` comment on its field."""
    comments = ModuleAnalyzer.for_module(settings.__name__).find_attr_docs()
    rows = []
    for key, default in make_job().points[0].parameters.items():
        section, name = key.split(".")
        meaning = " ".join(comments[settings.SECTIONS[section].__name__, name]).strip()
        rows.append((f"`{key}`", "" if default is None else f"`{toml_text(default)}`", meaning))
    return _table(("Key", "Default", "Meaning"), rows)


def commands() -> str:
    """Each command with its usage and its summary, as `--help` gives them."""
    rows = []
    for parser in command_parsers().values():
        usage = " ".join(parser.format_usage().split()[2:]).replace(" [-h]", "")
        rows.append((f"`{usage}`", parser.description or ""))
    return _table(("Command", "Does"), rows)


def options() -> str:
    """Each argument once, with the commands that take it."""
    takers: dict[tuple[str, str], list[str]] = {}
    for name, parser in command_parsers().items():
        for action in parser._actions[1:]:  # argparse has no public list; the first is --help
            value = [] if action.nargs == 0 else [str(action.metavar or action.dest.upper())]
            form = " ".join([*action.option_strings[:1], *value])
            takers.setdefault((form, str(action.help) % vars(action)), []).append(f"`{name}`")
    rows = [(f"`{form}`", ", ".join(names), about) for (form, about), names in takers.items()]
    return _table(("Argument", "Of", "Is"), sorted(rows, key=lambda row: "`-" in row[0]))


def table_columns() -> str:
    """Of the two tables in the output file."""
    rows = [
        (f"`{path}`", ", ".join(f"`{name}` ({table[name]})" for name in table.names or ()))
        for path, table in (("/results", RESULT_TABLE), ("/points/N/chains", CHAIN_TABLE))
    ]
    return _table(("Table", "Columns"), rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in (header, *rows)
    ]
    return "\n".join(["", lines[0], "|---" * len(header) + "|", *lines[1:], ""])
