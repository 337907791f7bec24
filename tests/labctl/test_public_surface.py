"""Programs written against a release must keep working. Add to these lists; never take away."""

import argparse
import importlib
import inspect
import pkgutil

import pytest

import labctl
from labctl.cli import COMMANDS

FUNCTIONS = {
    "analyze": "source protocol calibration channels rate_hz volts_per_count start_ms "
    "zero_nm skip_corrupt progress settings",
    "calibrate": "rig seed settings out ellipse progress records channels rate_hz "
    "volts_per_count skip_corrupt",
    "check": "protocol shots rig seed out keep calibration realtime name note progress settings",
    "load": "directory",
    "load_calibration": "source",
    "note": "run text name",
    "runs": "folder",
    "open_rig": "rig seed settings",
    "optimize": "minimize max_error x0 x1 damping calibration rig seed out effort workers "
    "scheduler progress on_progress stop settings",
    "report": "runs out fit_Q progress",
    "resume": "directory rig progress",
    "run": "protocol shots rig seed out keep calibration realtime name note progress settings",
    "simulate": "protocol shots seed progress settings",
    "sweep": "protocol scan engine shots seed out calibration workers scheduler progress settings",
}

OPTIONS = {
    "run": "--rig --shots --seed --set --out --keep --calibration --realtime --name --note --json",
    "check": "--rig --shots --seed --set --out --keep --calibration --realtime --name --note "
    "--json",
    "runs": "--json",
    "note": "--name",
    "resume": "--rig --json",
    "queue": "--rig --check --restart --json",
    "analyze": "--set --skip-corrupt --json --protocol --calibration --channels --rate-hz "
    "--volts-per-count --start-ms --zero-nm",
    "export": "",
    "report": "--out --fit-Q",
    "calibrate": "--rig --seed --set --out --ellipse --json --from --channels --rate-hz "
    "--volts-per-count --skip-corrupt",
    "inspect": "--channels --rate-hz --volts-per-count --skip-corrupt --plot --json",
    "doctor": "--rig --seed --set --json --loopback",
    "firmware": "--out",
    "gui": "--rig --set --seed --shots --runs --calibration",
    "model": "--set --thermal-only --json",
    "sweep": "--scan --engine --shots --seed --set --out --calibration --workers "
    "--scheduler --json",
    "optimize": "--minimize --max-error --x0 --x1 --damping --set --calibration --rig --seed "
    "--effort --out --workers --scheduler --json",
    "reproduce": "--out --seed --quick --workers --json",
    "list": "",
}

ATTRIBUTES = {
    "labctl:Results": "shot iter_shots per_shot plot to_xarray label name notes success_rate_low "
    "success_rate_high jarzynski jarzynski_se jarzynski_verdict jarzynski_note warnings",
    "labctl.values.shots:SingleShot": "number t_ms x v x0 x1 success first_failure plot to_xarray",
    "labctl.catalogue.listing:ListedRun": "directory name notes label status shots success_rate "
    "work_sat_kT summary",
    "labctl.sweeping.simulation:Simulation": "shots success_rate work_kT work_sat_kT t_ms density "
    "kinetic_kT kinetic_surviving_kT sample_x sample_v x_edges summary plot to_xarray",
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_keeps_its_arguments(name):
    now, released = (
        list(inspect.signature(getattr(labctl, name)).parameters),
        FUNCTIONS[name].split(),
    )
    assert now[0] == released[0]
    assert set(released) <= set(now)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_command_keeps_its_options(name):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"labctl.cli.{COMMANDS[name][0]}").add_arguments(parser)
    assert set(OPTIONS[name].split()) <= set(parser._option_string_actions)


def test_every_public_function_is_listed_above():
    functions = {name for name in labctl.__all__ if inspect.isfunction(getattr(labctl, name))}
    assert functions == set(FUNCTIONS)
    assert set(COMMANDS) == set(OPTIONS)


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_what_comes_back_keeps_its_attributes(name):
    kind = pkgutil.resolve_name(name)
    assert set(ATTRIBUTES[name].split()) <= {*dir(kind), *kind.__dataclass_fields__}
