"""labctl speaks to boards in physical terms."""

import ast
from pathlib import Path

import labctl
from firmware.registers import REGISTERS

# Plain words and protocols' keys, which happen to be registers too.
SHARED = {"version", "faults", "hysteresis", "rest_x0", "rest_x1", "offset", "busy", "lead"}


def test_no_register_is_named_or_reached_above_the_drivers():
    found = []
    for path in Path(labctl.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.Constant(str(text)) if text in REGISTERS.keys() - SHARED:
                    found.append((path.name, text))
                case ast.Subscript(ast.Attribute(attr="registers") | ast.Name("registers")):
                    found.append((path.name, ast.unparse(node)))
                case ast.Attribute(owner, "read" | "write" | "write_all" | "upload"):
                    if ast.unparse(owner).endswith("board"):
                        found.append((path.name, ast.unparse(node)))
    assert not found
