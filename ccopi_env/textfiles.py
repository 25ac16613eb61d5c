"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import json
import os
import re
from pathlib import Path
from typing import Any

from ccopi_env.errors import InputError
from ccopi_env.limits import MAX_FILE_BYTES, MAX_NESTING

MAX_JSON_VALUES = 1_000_000

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The content of a file within the size limit."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return data


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: Path) -> str:
    """The text of a file in any Unicode encoding, with plain line ends."""
    data = read_bytes(path)
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the encoding is not Unicode. Save the file as UTF-8."
        ) from None
    return plain_text(text)


def plain_text(text: str) -> str:
    """Decoded text without its start and end marks, and with plain line ends."""
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path, most_values: int = MAX_JSON_VALUES) -> Any:
    """The value in a JSON file."""
    return parse_json(read_text(path), path, most_values)


def parse_json(text: str, path: Path, most_values: int = MAX_JSON_VALUES) -> Any:
    """The value in a file's text. A repeated key is refused, since one of the two would be lost."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        values = dict(pairs)
        if len(values) < len(pairs):
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    raise ValueError(f"the key '{key}' stands twice in one object")
                seen.add(key)
        return values

    # Counted in the text, since parsing this many would take seconds.
    if text.count("{") + text.count("[") + text.count(",") > most_values:
        raise InputError(f"{path}: more values than the limit of {most_values:,}. Use fewer.")
    try:
        value = json.loads(text, object_pairs_hook=without_repeats)
    except RecursionError:
        raise _too_deep(path) from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})."
            f"{_json_hint(text, error.pos)}"
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    check_nesting(value, path)
    return value


def check_nesting(value: object, path: Path) -> None:
    """Refuse parsed content that is nested past the limit."""
    level = [value]
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            if isinstance(parent, dict | list)
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if type(child) in (dict, list) and child
        ]
        if not level:
            return
    raise _too_deep(path)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write through a temporary neighbour, so that a failure leaves the old file as it was."""
    temporary = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(content.encode() if isinstance(content, str) else content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another place."
        ) from None


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: nested deeper than the limit of {MAX_NESTING} levels.")


def _json_hint(text: str, position: int) -> str:
    rest = text[position : position + 40]
    if not text.strip():
        return " The file is empty."
    if re.match(r"//|/\*|#", rest):
        return " JSON has no comments: remove them."
    if rest.startswith("```"):
        return " Remove the lines of backticks round it."
    if re.match(r",?\s*[\]}]", rest):
        return " Remove the comma before the closing bracket."
    if re.match("['\u2018\u2019\u201c\u201d]", rest):
        return ' Use straight double quotes (").'
    return ""
