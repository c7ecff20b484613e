"""From the bytes of an input file to a TOML document, forgiving how it was saved and typed.

A value that is not TOML, such as 1.0d-2 or 3 fm, is put in quotes, so that the reader of its key
judges it. Lines keep their numbers throughout.
"""

import json
import re
import tomllib
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, NoReturn

from ilmc_hpc.job import limits
from ilmc_hpc.job.wording import plain_key, shown, shown_key
from ilmc_hpc.model.problems import InputError

# An input is too short to tell code pages apart. These two read the ASCII of any other, so only
# its comments are garbled.
_ENCODINGS = "utf_8 utf_16 utf_16_le utf_16_be utf_32 utf_32_le utf_32_be cp1252 latin_1"
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„«»", '"')
    | dict.fromkeys("‘’‚", "'")
    | dict.fromkeys("\f\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a", "")
)
_STRING = r""""{3}(?s:.*?)"{3}|'{3}(?s:.*?)'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*\'"""
# A code fence comes along when copying from a page. Last stands a quotation mark without a partner.
_STRING_OR_COMMENT = re.compile(rf"""{_STRING}|(?P<comment>(?:#|(?<![\w.])```).*)|["']""")
# What stands between the marks that begin and end a value. So does a section's name, and TOML
# allows quotes around that.
_STRING_OR_UNQUOTED = re.compile(
    _STRING + r"""|(?<![^=,\[\n])(?P<unquoted>[^\n"'=,\[\]{}]++)(?=[,\]}\n])"""
)
_TOML_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]{0,60})(\.[0-9]+)?([eE][-+]?[0-9]+)?|true|false")
_LINE_START = re.compile(
    r"""\s*+(?:\[\[?(?P<section>["' ]*+[^\W\d][^,\]]*)\]|(?P<key>[^=\[\]{]+)=)"""
)
# Outside any list, as in mass = 938,92 or { scattering_length = 3,5 }.
_STRAY_COMMA = re.compile(r"^[^\[{=]*=[^\[{]*,|=[^\[{,=]*,\d")
_UNQUOTED_KEYS = re.compile(r"""("?)[\w.]+\1\s*,[^=]*=\s*\[""")
_WHOLE_NUMBER_KEYS = (
    "particles charges momentum exchange size count time_steps core separation set data"
)
_FIT_SECTION = re.compile(r"fit(\.\w+)+")  # in quotes, [fit.data.set] would lose its datum
_COMMA = (
    "a comma here could be a decimal comma, a thousands mark or a list. "
    "Write decimals with a point, as in 938.92, and lists as [1, 2, 3]"
)
# The beginnings of tomllib's messages, and ours for them.
_CAUSES = {
    "Cannot overwrite": "this key is given twice. Keep one of the two",
    "Cannot declare": "this section is opened twice. Put its keys together",
    "Duplicate inline": "a key is given twice within { }. Keep one of the two",
    "Expected '='": 'this is not "key = value". Comments start with #',
    "Expected newline": "more follows on this line. Give each key a line of its own",
    "Invalid statement": 'this is not "key = value". Comments start with #',
    "Invalid initial": "a key is missing, or a { } does not close on the line where it opens",
    "Invalid value": "a value is missing or incomplete",
    "Unclosed array": "a list lacks a comma or its closing ]",
    "Unclosed inline": "a comma is missing, or a { } does not close on the line where it opens",
}


@dataclass(frozen=True)
class Document:
    content: dict[str, Any]
    lines: dict[str, int]  # the line of each dotted key, by its plain name


@dataclass
class _Assignment:
    """A key with the text of its value. tomllib keeps neither that text nor the line."""

    line: int
    key: str
    rows: list[str]  # of the value

    @property
    def value(self) -> str:
        return "\n".join(self.rows)

    def check_limits(self) -> None:
        """Far beyond these, tomllib would run out of stack or memory."""
        marks = re.sub(_STRING, "", self.value)
        depths = accumulate((mark in "[{") - (mark in "]}") for mark in marks)
        if max(depths, default=0) > limits.NESTING:
            self.refuse(f"brackets are nested more than {limits.NESTING} deep")
        if self.key.count(".") >= limits.NESTING:
            self.refuse(f"the key has more than {limits.NESTING} parts")

    def check_commas(self) -> None:
        """Decimal commas show by the spaces in [0,5, 1,5], and by the zeros in [-0,5] or [1,05]."""
        tight = re.findall(r"(?<![\d.])(-?\d+),(\d+)(?![\d.])", self.value)
        has_zeros = any(whole == "-0" or re.match(r"0\d", rest) for whole, rest in tight)
        has_spaces = tight and re.search(r"\d(,\s|;)\s*[^\s\]]", self.value)
        if (has_zeros or has_spaces) and not self.key.endswith(tuple(_WHOLE_NUMBER_KEYS.split())):
            self.refuse(_COMMA)

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"line {self.line}: {shown_key(self.key)}: {cause}.")


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Name a TOML input file.") from None
    if data.startswith(b"\x89HDF"):
        raise InputError("this is an HDF5 file. Name the TOML input; `results` reads an output.")
    if len(data) > limits.FILE_BYTES:
        raise InputError(
            f"the file is larger than the limit of {limits.FILE_BYTES:,} bytes. "
            "Write long scans as ranges."
        )
    return parse_document(decode(data))


def decode(data: bytes) -> str:
    from charset_normalizer import from_bytes  # only the rank that reads the file needs it

    # The library rates text as prose. So TOML needs a lenient threshold, and valid UTF-8 must come
    # first: a minus sign pasted from a PDF would make a code page look likelier.
    readings = from_bytes(data, cp_isolation=_ENCODINGS.split(), threshold=2.0)
    text = max(readings, key=lambda reading: reading.encoding == "utf_8", default=None)
    if text is None or "\0" in str(text):
        raise InputError("this is not a text file. Name a TOML input file.")
    return re.sub(r"\r\n?", "\n", str(text))


def parse_document(text: str) -> Document:
    code = _STRING_OR_COMMENT.sub(_without_comment, text.translate(_TYPOGRAPHY)) + "\n"
    assignments = _assignments(code)
    for assignment in assignments:
        assignment.check_limits()
    try:
        content = tomllib.loads(_STRING_OR_UNQUOTED.sub(_quoted, code))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(error, code.rstrip().split("\n"))) from None
    lines: dict[str, int] = {}
    for assignment in assignments:
        assignment.check_commas()
        first = lines.setdefault(assignment.key, assignment.line)
        if first != assignment.line:  # in two spellings, or else tomllib would have refused it
            assignment.refuse(f"the key is given twice, first in line {first}. Keep one")
    return Document(content, lines)


def parse_value(text: str) -> object:
    """A value as given on the command line, where the shell has removed its quotation marks."""
    try:
        return parse_document(f"value = {text}").content["value"]
    except InputError:
        return text


def _without_comment(match: re.Match[str]) -> str:
    if match[0] in ("'", '"'):
        line = match.string.count("\n", 0, match.start()) + 1
        raise InputError(f"line {line}: a quotation mark has no partner. Add it.")
    return "" if match["comment"] else match[0]


def _quoted(match: re.Match[str]) -> str:
    value = (match["unquoted"] or "").strip()
    is_toml = not value or _TOML_NUMBER.fullmatch(value) or _FIT_SECTION.fullmatch(value)
    return match[0] if is_toml else json.dumps(value, ensure_ascii=False)


def _assignments(code: str) -> list[_Assignment]:
    found, section, listed, place = [], "", "", ""
    for number, line in enumerate(code.split("\n"), 1):
        start = _LINE_START.match(line)
        if start and start["section"]:
            # Each table of a list, as a scan over state.core is written out, has keys of its own.
            section = start["section"] + "."
            if "[[" in line:
                listed, place = section, f"{section}{number}."
            if listed and section.startswith(listed):
                section = place + section.removeprefix(listed)
        elif start:
            key = plain_key(re.sub("[\"']", "", section + start["key"]))
            found.append(_Assignment(number, key, [line[start.end() :]]))
        elif found:  # a list that goes on
            found[-1].rows.append(line)
    return found


def _syntax_message(error: tomllib.TOMLDecodeError, lines: list[str]) -> str:
    reason, _, place = str(error).rpartition(" (at ")
    given = re.match(r"line (\d+)", place)  # or else it is "end of document"
    number = min(int(given[1]), len(lines)) if given else len(lines)
    cause = next((ours for its, ours in _CAUSES.items() if reason.startswith(its)), reason)
    line = lines[number - 1].strip()
    if _UNQUOTED_KEYS.match(line):
        cause = "keys that are scanned together need one pair of quotation marks around them all"
    return f"line {number}: {shown(line)}: {_COMMA if _STRAY_COMMA.search(line) else cause}."
