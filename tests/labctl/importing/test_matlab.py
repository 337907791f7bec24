"""MATLAB files of either version give the same shots."""

import itertools
import struct
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import eye

from labctl.errors import InputError
from labctl.importing import open_records
from labctl.importing.formats import arrays
from tests.labctl.importing.samples import RATE_HZ, TIMES_S, WALKS, assert_reads

I_V, Q_V = WALKS[:, 0], WALKS[:, 1]


class Structs(list):
    """An array of structs. A plain list stands for a cell, and a dict for one struct."""


def for_scipy(value):
    if isinstance(value, Structs):
        return np.array([tuple(s.values()) for s in value], [(key, object) for key in value[0]])
    if isinstance(value, dict):
        return {key: for_scipy(item) for key, item in value.items()}
    if isinstance(value, list):
        cell = np.empty(len(value), object)
        for index, item in enumerate(value):
            cell[index] = for_scipy(item)
        return cell
    return value


def save_v5(path, variables):
    savemat(path, for_scipy(variables), do_compression=True)


def save_v73(path, variables):
    """As MATLAB lays it out: transposed, and with the items of cells behind references."""
    numbers = itertools.count()

    def references(items):
        refs = file.require_group("#refs#")
        return np.array([[put(refs, str(next(numbers)), v).ref] for v in items], h5py.ref_dtype)

    def put(parent, name, value):
        if isinstance(value, dict | Structs):
            made, kind = parent.create_group(name), "struct"
            for key in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(made, key, value[key])
                else:
                    made[key] = references([each[key] for each in value])
        elif isinstance(value, list):
            made, kind = parent.create_dataset(name, data=references(value)), "cell"
        elif isinstance(value, str):
            letters = np.array([[ord(letter)] for letter in value], "u2")
            made, kind = parent.create_dataset(name, data=letters), "char"
        elif np.size(value) == 0:
            made, kind = parent.create_dataset(name, data=np.zeros(2, "u8")), "double"
            made.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            data = np.atleast_2d(value).T
            made, kind = parent.create_dataset(name, data=data, compression="gzip"), "double"
        made.attrs["MATLAB_class"] = np.bytes_(kind)
        return made

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=[save_v5, save_v73])
def saved(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return save


EACH = [{"I": i, "Q": q} for i, q in WALKS]
LAYOUTS = {
    "columns": {"I": I_V.T, "Q": Q_V.T, "fs": RATE_HZ},
    "rows": {"I": I_V, "Q": Q_V, "dt": 4e-6},
    "a workspace": {"I": I_V, "Q": Q_V, "Fs": RATE_HZ, "i": 20.0, "T0": 295.0, "who": "x, I"},
    "a struct": {"data": {"I": I_V.T, "Q": Q_V.T, "fs": RATE_HZ}},
    "settings apart": {"run": {"raw": {"I": I_V, "Q": Q_V}, "params": {"fs": RATE_HZ}}},
    "an array of structs": {"shots": Structs(each | {"fs": RATE_HZ} for each in EACH)},
    "a cell of structs": {"shots": EACH, "fs": RATE_HZ},
    "a cell for each channel": {"I": list(I_V), "Q": list(Q_V), "fs": RATE_HZ},
    "a cell of matrices": {"data": [shot.T for shot in WALKS], "fs": RATE_HZ},
    **{
        f"axes {order}": {"data": WALKS.transpose(order), "fs": RATE_HZ}
        for order in itertools.permutations(range(3))
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_shots(saved, layout):
    assert_reads(saved(**LAYOUTS[layout]), WALKS)


def test_times_are_used_wherever_they_stand(saved):
    assert_reads(saved(I=I_V, Q=Q_V, t=TIMES_S), WALKS, -4e-5)
    assert_reads(saved(shots=Structs(EACH), t=TIMES_S * 1e3, fs=RATE_HZ), WALKS, -4e-5)
    starts = -np.arange(20) * 1e-5
    assert_reads(saved(I=list(I_V), Q=list(Q_V), t0=starts, fs=RATE_HZ), WALKS, starts)


@pytest.mark.parametrize("turned", [False, True])
def test_more_shots_than_samples_are_still_read_the_right_way_round(saved, turned, monkeypatch):
    monkeypatch.setattr(arrays, "_SLAB_BYTES", 1000)
    x_um = I_V[:, :16]
    path = saved(x=x_um.T if turned else x_um, fs=RATE_HZ, units="um")
    assert_reads(path, x_um[:, None] * 1e3)


def test_one_struct_among_several_is_chosen_by_its_name(saved):
    path = saved(thermal={"x": I_V[0, :20]}, erasure={"x": Q_V}, fs=RATE_HZ)
    assert_reads(path, Q_V[:, None], channels="x_nm=erasure.x")
    path = saved(x_thermal=I_V[0, :40], x=Q_V, t=TIMES_S, fs=RATE_HZ)
    assert_reads(path, I_V[:1, None, :40], channels="x=x_thermal")
    assert_reads(path, Q_V[:, None], -4e-5)


def test_shots_that_were_never_filled_in_are_listed(saved):
    records = open_records(saved(x=[*I_V[:3], np.zeros((0, 0))], fs=RATE_HZ))
    assert (len(list(records)), records.left_out) == (3, {"a.mat(4)/x": "it has only 0 samples"})


def test_matrices_with_unknown_names_are_not_taken_for_shots(saved):
    with pytest.raises(InputError, match="give --channels I=ch1,Q=ch2"):
        open_records(saved(ch1=I_V, ch2=Q_V, fs=RATE_HZ))


def test_picoscopes_version_4_files(tmp_path):
    variables = {"A": I_V[0], "B": Q_V[0], "Tstart": -4e-5, "Tinterval": 4e-6, "Length": 60}
    savemat(tmp_path / "a.mat", variables, format="4", oned_as="column")
    assert_reads(tmp_path / "a.mat", WALKS[:1], -4e-5, channels="I=A,Q=B")


def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path):
    savemat(path := tmp_path / "a.mat", {"x": I_V + 1j * Q_V, "fs": RATE_HZ})
    with pytest.raises(InputError, match="complex"):
        open_records(path)
    whole = path.read_bytes()
    for length in (0, 100, 140, 5000):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"a\.mat"):
            open_records(path)
    packed = zlib.compress(struct.pack("<II", 14, 1_900_000_000))
    path.write_bytes(whole[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match=r"unpacks to 1,900,000,000 bytes.*-v7\.3"):
        open_records(path)
    savemat(path, {"x": eye(20).tocsc()})
    with pytest.raises(InputError, match="MATLAB alone"):
        open_records(path)


def test_absurdly_many_shots_are_refused_at_once(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w") as file:
        file.create_dataset("x", (10**8, 10**9), "f4", chunks=(16, 16))
    with pytest.raises(InputError, match="the limit is 1,000,000"):
        open_records(path, rate_hz=RATE_HZ)
