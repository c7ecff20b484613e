"""From the bytes of an input file to a TOML document, forgiving how it was saved and typed.

A value that is not TOML, such as 1.0d-2 or 3 fm, is put in quotes, so that the reader of its key
judges it. Lines keep their numbers throughout.
"""

import codecs
import json
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ilmc_hpc.job import limits
from ilmc_hpc.job.wording import plain_name, shown, shown_key
from ilmc_hpc.model.problems import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„«»", '"')
    | dict.fromkeys("‘’‚", "'")
    | dict.fromkeys("\f\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a", "")
)
_TOKEN = re.compile(
    r"(?P<comment>(?:#|```)[^\n]*)"  # a code fence comes along when copying from a page
    r"""|(?P<string>"{3}(?s:.*?)"{3}|'{3}(?s:.*?)'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""
    r"""|(?P<bare>[^\s#"'=,\[\]{}][^\n#"'=,\[\]{}]*)"""
    r"|(?P<mark>[ \t]+|(?s:.))"
)
_TOML_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]{0,60})(\.[0-9]+)?([eE][-+]?[0-9]+)?|true|false")
_WHOLE_NUMBER_KEYS = ("particles", "charges", "momentum", "exchange", "size", "count", "time_steps")
_CAUSES = {
    "Cannot overwrite": "this key is given twice. Keep one of the two",
    "Cannot declare": "this section is opened twice. Put its keys together",
    "Duplicate inline": "a key is given twice within { }. Keep one of the two",
    "Expected '='": 'this is not "key = value". Comments start with #',
    "Invalid statement": 'this is not "key = value". Comments start with #',
    "Invalid value": "a value is missing or incomplete",
    "Unclosed array": "a list lacks a comma or its closing ]",
    "Unclosed inline": "a comma or the closing } is missing",
}


@dataclass(frozen=True)
class Document:
    content: dict[str, Any]
    lines: dict[str, int]  # the line of each dotted key, by its plain name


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
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data.count(0) > len(data):  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        text = "\n".join(_decode_line(line) for line in data.splitlines())
    if "\0" in text:
        raise InputError("this is not a text file. Name a TOML input file.")
    return re.sub(r"\r\n?", "\n", text)


def _decode_line(line: bytes) -> str:
    # No value holds free text, so a wrong guess at a code page can spoil only a comment.
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def parse_document(text: str) -> Document:
    text = text.translate(_TYPOGRAPHY)
    rewriter = _Rewriter()
    try:
        return Document(tomllib.loads(rewriter.strict_toml(text)), rewriter.lines)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        place = re.search(r"\(at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        reason = str(error).rpartition(" (at ")[0]
        cause = next((ours for its, ours in _CAUSES.items() if reason.startswith(its)), reason)
        raise InputError(f"line {number}: {shown(lines[number - 1].strip())}: {cause}.") from None


def parse_value(text: str) -> object:
    """A value as given on the command line, where the shell has removed its quotation marks."""
    try:
        return parse_document(f"value = {text}").content["value"]
    except InputError:
        return text


@dataclass
class _Rewriter:
    """Walks through the tokens, knowing only whether it is in a key, a value or a header."""

    lines: dict[str, int] = field(default_factory=dict)
    line: int = 1
    section: str = ""
    key: str = ""
    in_statement_value: bool = False
    in_value: bool = False
    brackets: list[str] = field(default_factory=list)
    written: list[str] = field(default_factory=list)  # the key, header or value being read

    def strict_toml(self, text: str) -> str:
        pieces = []
        for token in _TOKEN.finditer(text + "\n"):
            if token.lastgroup != "comment":
                pieces.append(self._rewrite(token[0], is_bare=token.lastgroup == "bare"))
                self.line += token[0].count("\n")
        return "".join(pieces)

    def _rewrite(self, token: str, is_bare: bool) -> str:
        if token in ("'", '"'):
            raise InputError(f"line {self.line}: a quotation mark has no partner. Add it.")
        if token == "\n" and not self.brackets:
            self._end_statement()
        elif token == "=" and not self.in_statement_value:
            self._end_key()
        elif self.in_statement_value:
            self.written.append(token)
            return self._rewrite_in_value(token, is_bare)
        else:
            self.written.append(token)
        return token

    def _rewrite_in_value(self, token: str, is_bare: bool) -> str:
        if is_bare and self.in_value:
            value = token.strip()
            return value if _TOML_NUMBER.fullmatch(value) else json.dumps(value, ensure_ascii=False)
        if token == "\n" and self.brackets[-1] == "{":
            self._refuse("a { } must close on the line where it opens.")
        if is_bare and "".join(self.written[-2:-1]) == "," and token[0].isdigit():
            self._refuse_comma()
        if token in ("[", "{"):
            self.brackets.append(token)
            if len(self.brackets) > limits.NESTING:
                self._refuse(f"brackets are nested more than {limits.NESTING} deep.")
        elif token in ("]", "}") and self.brackets:
            self.brackets.pop()
        elif token == "," and not self.brackets:
            self._refuse_comma()
        if token in ("[", "{", ",", "="):
            self.in_value = token == "=" or self.brackets[-1] == "["
        return token

    def _written_name(self) -> str:
        parts = re.sub(r"""["'\[\]]""", "", "".join(self.written)).split(".")
        self.written.clear()
        if len(parts) > limits.NESTING:
            raise InputError(f"line {self.line}: a key has more than {limits.NESTING} parts.")
        return ".".join(plain_name(part) for part in parts)

    def _end_key(self) -> None:
        self.key = f"{self.section}.{self._written_name()}".lstrip(".")
        if self.key in self.lines:
            self._refuse(f"the key is given twice, first in line {self.lines[self.key]}. Keep one.")
        self.lines[self.key] = self.line
        self.in_statement_value = self.in_value = True

    def _end_statement(self) -> None:
        written = "".join(self.written).strip()
        if not self.in_statement_value:
            name = self._written_name()
            if written.startswith("["):
                self.section = name
                self.lines.setdefault(name, self.line)
        elif not self.key.endswith(_WHOLE_NUMBER_KEYS) and _has_decimal_commas(written):
            self._refuse_comma()
        self.written.clear()
        self.in_statement_value = self.in_value = False

    def _refuse_comma(self) -> None:
        self._refuse(
            "a comma here could be a decimal comma, a thousands mark or a list. "
            "Write decimals with a point, as in 938.92, and lists as [1, 2, 3]."
        )

    def _refuse(self, cause: str) -> None:
        raise InputError(f"line {self.line}: {shown_key(self.key)}: {cause}")


def _has_decimal_commas(value: str) -> bool:
    """They show by the spaces in [0,5, 1,5], and by the zeros in [-0,5] or [1,05]."""
    tight = re.findall(r"(-?)(?<![\d.])(\d+),(\d+)(?![\d.])", value)
    if any(sign + whole == "-0" or re.match(r"0\d", rest) for sign, whole, rest in tight):
        return True
    return bool(tight and re.search(r"\d(,\s|;)\s*[^\s\]]", value))
