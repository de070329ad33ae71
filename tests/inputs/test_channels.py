import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.channels import ChannelFile, read_matrix
from tests.inputs.helpers import read_files, warned
from tests.support import simulate

AXES = "slot,sap,antenna"
CHANNELS = np.arange(60).reshape(5, 3, 4) * (1 - 2j) + 1j
FORMATS = ["npy", "npz", "compressed", "v5", "v73"]


def save_v73(path, arrays):
    """As MATLAB does: a text block, then HDF5 with reversed axes and real/imag pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = np.empty(array.T.shape, [("real", "f8"), ("imag", "f8")])
            pairs["real"], pairs["imag"] = array.T.real, array.T.imag
            file[name] = pairs if np.iscomplexobj(array) else array.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture
def save(tmp_path):
    def save(kind, array, **others):
        path = tmp_path / f"h.{ {'compressed': 'npz', 'v5': 'mat', 'v73': 'mat'}.get(kind, kind) }"
        arrays = {**others, "H": array}
        if kind == "npy":
            np.save(path, array)
        elif kind in ("npz", "compressed"):
            (np.savez if kind == "npz" else np.savez_compressed)(path, **arrays)
        else:
            (savemat if kind == "v5" else save_v73)(path, arrays)
        return path

    return save


def read_all(path, variable=None, axes=AXES):
    with ChannelFile(path, variable, axes) as file:
        return file.read(0, file.slots)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("axes", "array"),
    [
        (AXES, CHANNELS),
        (AXES, np.asfortranarray(CHANNELS).astype(np.complex64)),
        ("Antenna, SAP, slot", CHANNELS.T),
        ("_,sap,_,antenna,_,slot", CHANNELS.transpose(1, 2, 0)[None, :, None, :, None]),
    ],
)
def test_every_format_and_axis_order_gives_the_same_slots(save, kind, axes, array):
    with ChannelFile(save(kind, array, carrier=np.array([[28e9]])), None, axes) as file:
        assert (file.slots, file.saps, file.antennas) == (5, 3, 4)
        file.read(1, 4)[:] = 0
        block = file.read(1, 4)
    assert block.dtype == np.complex128 and block.flags.c_contiguous
    np.testing.assert_array_equal(block, CHANNELS[1:4])


@pytest.mark.parametrize("kind", FORMATS)
def test_one_matrix_is_one_slot_but_only_when_the_axes_say_so(save, kind):
    path = save(kind, CHANNELS[0].real)
    np.testing.assert_array_equal(read_all(path, axes="sap,antenna"), CHANNELS[:1].real)
    np.testing.assert_array_equal(read_matrix(path, None), CHANNELS[0].real)
    assert read_all(path, axes="slot,sap").shape == (3, 4, 1)
    with pytest.raises(InputError, match=r"shape \(3, 4\), but backhaul\.axes"):
        read_all(path)


@pytest.mark.parametrize("kind", ["v5", "v73"])
def test_matlab_may_drop_trailing_axes_of_length_one(save, kind):
    block = read_all(save(kind, CHANNELS[0]), axes="sap,antenna,_,slot")
    np.testing.assert_array_equal(block, CHANNELS[:1])


@pytest.mark.parametrize("kind", FORMATS[1:])
def test_several_arrays_need_the_variable(save, kind):
    path = save(kind, CHANNELS, G=2 * CHANNELS)
    np.testing.assert_array_equal(read_all(path, "G"), 2 * CHANNELS)
    for variable in (None, "F"):
        with pytest.raises(InputError, match=r"backhaul\.variable"):
            read_all(path, variable)
    with pytest.raises(InputError, match="--variable"):
        read_matrix(path, None)


@pytest.mark.parametrize("kind", ["npy", "npz", "v73"])
def test_a_large_file_is_not_loaded_whole(save, kind, monkeypatch):
    monkeypatch.setattr(limits, "WHOLE_ARRAY_BYTES", 1000)
    path = save(kind, np.ones((8000, 8, 16)))
    tracemalloc.start()
    with ChannelFile(path, None, AXES) as file:
        assert file.read(7998, 8000).sum() == 256
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2


@pytest.mark.parametrize("kind", ["compressed", "v5"])
def test_formats_that_load_whole_have_a_limit(save, kind, monkeypatch):
    monkeypatch.setattr(limits, "WHOLE_ARRAY_BYTES", 900)
    with pytest.raises(InputError, match="the limit is 900"):
        read_all(save(kind, CHANNELS))


@pytest.mark.parametrize("kind", FORMATS)
def test_a_non_finite_value_is_located(save, kind):
    array = CHANNELS.copy()
    array[3, 1, 2] = np.nan
    with (
        ChannelFile(save(kind, array), None, AXES) as file,
        pytest.raises(InputError, match="slot 3, SAP 1, antenna 2"),
    ):
        file.read(2, 5)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_truncated_file_is_reported_as_damaged(save, kind):
    path = save(kind, CHANNELS)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        read_all(path)


def test_a_changed_byte_in_an_archive_is_detected(save):
    path = save("npz", np.ones((500, 3, 4)))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_all(path)


def test_arrays_appended_to_one_npy_file_are_not_overlooked(save):
    path = save("npy", CHANNELS)
    path.write_bytes(2 * path.read_bytes())
    with pytest.raises(InputError, match="data after its array"):
        read_all(path)


@pytest.mark.parametrize("kind", FORMATS[:4])
def test_objects_are_never_loaded(save, kind):
    with pytest.raises(InputError, match="no numeric array"):
        read_all(save(kind, np.array([[{"a": 1}, {"b": 2}]], dtype=object)))


@pytest.mark.parametrize("variable", ["link", "outside", "virtual"])
def test_a_mat_file_cannot_point_at_other_files(save, tmp_path, variable):
    other = str(save("v73", CHANNELS.real))
    layout = h5py.VirtualLayout((4, 3, 5), "f8")
    layout[:] = h5py.VirtualSource(other, "H", (4, 3, 5))
    with h5py.File(tmp_path / "links.mat", "w") as file:
        file["link"] = h5py.ExternalLink(other, "H")
        file.create_dataset("outside", (4, 3, 5), "f8", external=[(other, 0, 480)])
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(InputError, match="links are never loaded"):
        read_all(tmp_path / "links.mat", variable)


@pytest.mark.parametrize(
    ("shape", "axes", "message"),
    [
        ((2, 3, 4), "slot,sap,antennas", "Did you mean antenna"),
        ((2, 3, 4), "slot,sap,sap", "must name sap once"),
        ((2, 3, 4), "_,sap,antenna", "axis 1, of length 2"),
        ((0, 3, 4), AXES, "empty"),
        ((1, 1, limits.ANTENNAS + 1), AXES, r"antenna axis.*the limit.*backhaul\.axes"),
        ((1, limits.SAPS + 1, 1), AXES, r"sap axis.*the limit"),
    ],
)
def test_axes_that_do_not_fit_are_refused(save, shape, axes, message):
    with pytest.raises(InputError, match=message):
        read_all(save("npy", np.ones(shape)), axes=axes)


def test_reading_past_the_end_or_after_closing_is_refused(save):
    with (
        ChannelFile(save("npy", CHANNELS), None, AXES) as file,
        pytest.raises(InputError, match="has 5 slots"),
    ):
        file.read(4, 6)
    with pytest.raises(InputError, match="closed"):
        file.read(0, 1)


@pytest.mark.parametrize("kind", FORMATS)
def test_spare_axes_of_length_one_are_dropped_where_it_is_clear_which_they_are(save, kind):
    path = save(kind, CHANNELS[0].T[None])
    np.testing.assert_array_equal(read_matrix(path, None, "antenna,sap"), CHANNELS[0])
    np.testing.assert_array_equal(read_all(save(kind, CHANNELS[:, :, None])), CHANNELS)
    with pytest.raises(InputError, match=r"shape \(1, 4, 1\)"):
        read_matrix(save(kind, np.ones((1, 4, 1))), None)


def test_saps_whose_channel_is_zero_throughout_the_run_are_named(tmp_path):
    channels = np.full((40, 4, 8), 1e-5)
    channels[:, [1, 3]] = 0
    channels[:39, 2] = 0
    np.save(tmp_path / "h.npy", channels)
    keys = {"backhaul.file": tmp_path / "h.npy", "saps.count": 4, "hub.antennas": 8}
    assert warned(read_files(tmp_path, keys, {"run.slots": 40}), "SAPs 1 and 3 have no channel")
    assert warned(read_files(tmp_path, keys, {"run.slots": 39}), "SAPs 1, 2 and 3 have no channel")


@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
@pytest.mark.parametrize("service", ["whole-sap", "per-user", "elastic"])
def test_the_loss_of_saps_without_a_channel_is_not_blamed_on_capacity(tmp_path, service):
    channels = 1e-4 * np.eye(4, 8)[None]
    channels[:, [1, 3]] = 0
    np.save(tmp_path / "h.npy", channels)
    keys = {"backhaul.file": tmp_path / "h.npy", "saps.count": 4, "hub.antennas": 8}
    keys |= {"backhaul.loop": True, "run.slots": 20, "run.policies": ["alg1"]}
    run = simulate(keys, {"service.model": service, "traffic.model": "constant"})
    limits_named = [note for note in run.notes() if "main limit" in note or "collapsing" in note]
    assert len(limits_named) == 1 and "SAPs that have no channel" in limits_named[0]
    assert set(run.sites().query("cause == 'no channel'")["sap"]) == {1, 3}
