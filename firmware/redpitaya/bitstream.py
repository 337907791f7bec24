"""Vivado's .bit file, and the form in which Linux loads it."""

import struct
from pathlib import Path

import numpy as np

from firmware.errors import SettingError
from firmware.redpitaya.layout import PART, TOP

_OPENING = bytes.fromhex("0009 0ff00ff00ff00ff000 0001")
_CHIP = PART.removeprefix("xc").partition("-")[0]


def read_bitstream(path: Path) -> bytes:
    """The configuration, each word reversed. A file for another chip or design is refused."""
    try:
        fields = _fields(path.read_bytes())
    except OSError as error:
        raise SettingError(
            f"cannot read the bitstream {path} ({error.strerror}): make one with "
            "`labctl firmware build`, and set board.bitfile"
        ) from error
    except (ValueError, struct.error) as error:
        raise SettingError(f"{path} is not a whole .bit file from Vivado") from error
    design, chip = (fields[key].rstrip(b"\0").decode(errors="replace") for key in (b"a", b"b"))
    design = design.partition(";")[0]
    if chip != _CHIP:
        raise SettingError(f"{path.name} is for the chip {chip}, and the board has a {_CHIP}")
    if design != TOP:
        raise SettingError(f"{path.name} holds the design {design}, not {TOP}")
    return np.frombuffer(fields[b"e"], np.uint32).byteswap().tobytes()


def _fields(content: bytes) -> dict[bytes, bytes]:
    """Design, chip, date, time and configuration: each a letter, a length and its bytes."""
    fields, at = {}, len(_OPENING)
    for key, form in ((b"a", ">cH"), (b"b", ">cH"), (b"c", ">cH"), (b"d", ">cH"), (b"e", ">cI")):
        found, size = struct.unpack_from(form, content, at)
        at += struct.calcsize(form) + size
        fields[found] = content[at - size : at]
        if found != key or at > len(content):
            raise ValueError(key)
    if not content.startswith(_OPENING) or not fields[b"e"] or len(fields[b"e"]) % 4:
        raise ValueError("opening")
    return fields
