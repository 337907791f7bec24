"""Text and TOML files, however an editor or a spreadsheet saved them."""

import codecs
import locale
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from protocols.errors import ProtocolError

MAX_TEXT_BYTES = 200_000_000
MAX_TOML_BYTES = 250_000
_MAX_TOML_LINE = 5000  # tomllib's time grows as the square of a dotted key's length
_MOST_MENDED_LINES = 200

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp850", "cp1253", "cp932", "gbk", "cp949", "cp950")
_MICROSECONDS = re.compile(r"[(\[_/ ,;\t][µμ]s\b")
_KANA = re.compile(r"[\u3041-\u30ff]{2}")
_TYPOGRAPHY = str.maketrans("−–“”„‘’\u00a0\u202f\u3000", '--"""\'\'   ', "\u200b\ufeff")  # noqa: RUF001


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    path = Path(path)
    try:
        if path.is_dir():
            raise ProtocolError(f"{path} is a folder, not a file")
        if (size := path.stat().st_size) <= max_bytes:
            with path.open("rb") as file:
                data = file.read((size or max_bytes) + 1)  # a pipe reports no size
            size = len(data)
    except OSError as error:
        raise ProtocolError(f"cannot read {path}: {error.strerror}") from error
    if size > max_bytes:
        raise ProtocolError(f"{path} has {size:,} bytes; the limit is {max_bytes:,}")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ProtocolError(f"{path} is a workbook or an archive; save it as CSV or plain text")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise ProtocolError(
            f"{path} is damaged at byte {error.start}: it is not valid {error.encoding}"
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl+Z
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (nul := text.find("\0")) >= 0:
        line = text.count("\n", 0, nul) + 1
        raise ProtocolError(f"{path}, line {line}: a zero byte; the file is damaged or not text")
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows as the zero halves of its digits and line ends.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    # The second byte of a Shift JIS letter can be a backslash, which would upset a TOML string.
    if _KANA.search(data[:65536].decode("cp932", errors="replace")):
        return data.decode("cp932", errors="replace")
    # Otherwise code pages agree on digits and keys. Only the micro sign of a unit carries meaning.
    for encoding in _CODE_PAGES:
        if _MICROSECONDS.search(data[:65536].decode(encoding, errors="replace")):
            return data.decode(encoding, errors="replace")
    # UTF-8 with a few bytes pasted in from elsewhere keeps its other letters.
    text = data.decode("utf-8", errors="replace")
    head_text = text[:65536]
    if 2 * head_text.count("\ufffd") < sum(not letter.isascii() for letter in head_text):
        return text
    # On Windows, this computer's own code page is the likeliest one.
    own = locale.getencoding()
    return data.decode(own if own.startswith("cp") else "cp1252", errors="replace")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's keys as written. `protocols.fold_keys` then settles their letter case."""
    return parse_toml(read_text(path, MAX_TOML_BYTES), str(path))


def parse_toml(text: str, where: str) -> dict[str, Any]:
    """Parse TOML, mending slips that have one meaning. Lines that parse are never touched."""
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > _MAX_TOML_LINE:
            raise ProtocolError(f"{where}, line {number}: over {_MAX_TOML_LINE} characters long")
        if re.match(r'[^#"]*=\s*"[A-Za-z]:(\\\\|[^"\\])*\\[^\\]', line):
            # This can be valid TOML, in which the \t of C:\temp is a tab.
            raise ProtocolError(
                f"{where}, line {number}: put a Windows path in 'single quotes', or write it with /"
            )
    for _ in range(_MOST_MENDED_LINES):
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise ProtocolError(f"{where}: brackets are nested too deeply") from None
        except ValueError as error:
            cause, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1]
        lines[number - 1] = _mend(line)
        if lines[number - 1] == line:
            break
    raise ProtocolError(
        f"{where}, line {number}: cannot read {line.strip()[:80]!r}: {_hint(line) or cause}"
    )


def _mend(line: str) -> str:
    if line.startswith("```"):  # pasted with its Markdown fence
        return ""
    line = line.translate(_TYPOGRAPHY)
    if found := re.fullmatch(r"([^=#\"']+=\s*)([^\s#]+)(\s*(?:#.*)?)", line):
        key, value, rest = found.groups()
        if value.lower() in ("true", "false"):
            return key + value.lower() + rest
        number = re.fullmatch(r"([-+]?)(\d*)[.,](\d*)([eE][-+]?\d+)?", value)
        grouped = re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value)
        if number and (number[2] or number[3]) and not grouped:
            sign, whole, decimals, exponent = number.groups("")
            return f"{key}{sign}{whole or 0}.{decimals or 0}{exponent}{rest}"
    return line


def _hint(line: str) -> str:
    bare = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line).strip()
    if re.search(r"=\s*[-+]?\d+,\d", bare):
        return "the comma is ambiguous; write numbers with a decimal point and no grouping"
    if re.search(r"=\s*[-+]?[\d.]+\s*[^\W\d_eExob]", bare):
        return "write the number alone; its unit is in the key's name"
    if re.search(r"=\s*(?!true|false|inf|nan)[^\W\d]", bare):
        return "text and expressions need quotes"
    if bare and not re.search(r"[=\[\]{}]", bare):
        return "expected key = value; a title or a comment starts with #"
    return ""
