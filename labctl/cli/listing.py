"""`labctl list`."""

import argparse

from pydantic import BaseModel

import protocols
from labctl.errors import translated_errors
from labctl.rig.config import SETTABLE_SECTIONS, RigConfig, preset_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "what",
        nargs="?",
        help=f"a protocol, or one of {', '.join(SETTABLE_SECTIONS)} (default: everything)",
    )


def main(args: argparse.Namespace) -> int:
    for name in [args.what] if args.what else [*protocols.builtin_names(), *SETTABLE_SECTIONS]:
        if name in SETTABLE_SECTIONS:
            _print_keys(f"Settings: {name}", type(RigConfig.model_fields[name].default), f"{name}.")
        else:
            with translated_errors():
                recipe = protocols.load(name)
            _print_keys(f"Protocol {recipe.name}: {recipe.description}", recipe.Parameters)
    if not args.what:
        print(f"Rig presets: {', '.join(preset_names())}")
    return 0


def _print_keys(title: str, model: type[BaseModel], prefix: str = "") -> None:
    print(title)
    for name, field in model.model_fields.items():
        extra = field.json_schema_extra
        unit = extra.get("unit", "") if isinstance(extra, dict) else ""
        default = "off" if field.default in (None, ()) else f"{field.default} {unit}".strip()
        print(f"  {f'{prefix}{name} = {default}':<44} {field.description or ''}")
    print()
