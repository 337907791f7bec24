"""Files in the form that Vivado writes."""

import struct


def bit_file(configuration, design="labctl_redpitaya", chip="7z010clg400"):
    texts = {
        b"a": f"{design};UserID=0XFFFFFFFF;Version=2020.1",
        b"b": chip,
        b"c": "2020/01/31",
        b"d": "12:00:00",
    }
    head = b"".join(
        key + struct.pack(">H", len(text) + 1) + text.encode() + b"\0"
        for key, text in texts.items()
    )
    opening = b"\x00\x09" + b"\x0f\xf0" * 4 + b"\x00\x00\x01"
    return opening + head + b"e" + struct.pack(">I", len(configuration)) + configuration
