"""Files whose headers mislead about their samples, their axis or their end."""

import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import seisdask as sd
from seisdask.core.errors import SeisdaskError, SeisdaskWarning
from seisdask.io import crop
from tests.io import made

LAYERS = made.layers(48).reshape(6, 8, 96)
KINDS = {
    "small": 1e-6 * LAYERS,
    "large": 3000 * LAYERS,
    "white": made.noise(6, 8, 96),
    "decaying and muted": LAYERS * np.r_[np.zeros(20), np.geomspace(100, 10, 76)].astype(np.float32),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("true", "label"), [(5, 1), (1, 5)])
def test_mislabelled_floats_are_read_as_what_they_are(true, label, kind):
    path, data = made.cube("a.sgy", data=KINDS[kind], code=true, binary={3225: ("h", label)})
    with pytest.warns(SeisdaskWarning, match="are read as such"):
        sd.save(sd.open(path), "b.sgy")
    assert_allclose(sd.open("b.sgy"), data, rtol=1e-6)
    assert Path("b.sgy").read_bytes()[3600:] == path.read_bytes()[3600:]


@pytest.mark.parametrize(("true", "label"), [(5, 1), (1, 5), (2, 1), (2, 5)])
def test_where_the_evidence_is_not_plain_the_flag_is_named(true, label):
    values = np.rint(np.sign(LAYERS) * (10 + 30 * np.abs(made.noise(6, 8, 96))))
    path, _ = made.cube("a.sgy", data=values, code=true, binary={3225: ("h", label)})
    name = {1: "ibm", 2: "int32", 5: "ieee"}[true]
    with pytest.raises(SeisdaskError, match=f"Pass --sample-format {name}"):
        sd.open(path)
    assert_array_equal(sd.open(path, sample_format=name), values)


@pytest.mark.parametrize(("true", "label"), [(5, 1), (1, 5)])
@pytest.mark.parametrize("decay", [1e2, 1e4, 1e6])
def test_raw_records_are_never_read_as_a_wrong_label_says(true, label, decay):
    values = (LAYERS * np.geomspace(decay, 1, 96)).astype(np.float32)
    path, _ = made.cube("a.sgy", data=values, code=true, binary={3225: ("h", label)})
    with pytest.raises((SeisdaskError, SeisdaskWarning), match=r"Pass --sample-format|are read as such"):
        sd.open(path)


RAYLEIGH = np.hypot(made.noise(6, 8, 96), made.noise(6, 8, 96, seed=1))
ONE_SIGN = {
    "an envelope": 700 * RAYLEIGH,
    "magnitudes": np.abs(LAYERS),
    "impedances": 3000 + 2500 * RAYLEIGH,
    "depths, negative": -40 * RAYLEIGH - 200,
    "whole velocities": np.rint(1500 + 500 * RAYLEIGH.clip(max=4)),
}


@pytest.mark.parametrize("kind", ONE_SIGN)
@pytest.mark.parametrize(("true", "name", "label"), [(5, "ieee", 1), (1, "ibm", 5)])
def test_mislabelled_values_of_one_sign_are_refused_and_true_labels_believed(true, name, label, kind):
    assert_allclose(sd.open(made.cube("a.sgy", data=ONE_SIGN[kind], code=true)[0]), ONE_SIGN[kind], rtol=1e-6)
    with pytest.raises(SeisdaskError, match=f"Pass --sample-format {name}"):
        sd.open(made.cube("a.sgy", data=ONE_SIGN[kind], code=true, binary={3225: ("h", label)})[0])


@pytest.mark.parametrize("code", [1, 5])
@pytest.mark.parametrize(
    "values",
    [
        np.where(LAYERS > 0, 1500, 2400) + 120 * RAYLEIGH,
        2400 + 1500 * np.random.default_rng(0).random((6, 8, 96)),
        np.sign(LAYERS) * (3 + 0.01 * LAYERS),
        np.rint(20 * LAYERS),
        np.broadcast_to((1 - np.linspace(-9, 9, 96) ** 2) * np.exp(-(np.linspace(-9, 9, 96) ** 2) / 2), (6, 8, 96)),
        1e-20 * LAYERS,
        1e20 * LAYERS,
    ],
    ids=["two layers", "velocities", "square", "8-bit", "a wavelet", "tiny", "huge"],
)
def test_unusual_values_under_a_true_label_are_believed(values, code):
    path, _ = made.cube("a.sgy", data=values.astype(np.float32), code=code)
    assert_allclose(sd.open(path), values, rtol=1e-6)


@pytest.mark.parametrize("name", ["a.su", "a.sgy"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["small", "white"])
def test_samples_in_the_other_byte_order_are_read_and_written_in_the_right_one(kind, order, name):
    path, data = made.cube(name, data=KINDS[kind].byteswap(), order=order)
    assert_array_equal(sd.open(path), KINDS[kind])
    sd.save(sd.open(path), f"b{path.suffix}")
    assert Path(f"b{path.suffix}").read_bytes() == made.cube(name, data=data.byteswap(), order=order)[0].read_bytes()


@pytest.mark.parametrize(
    ("binary", "fields", "lines", "interval"),
    [
        ({3217: ("H", 62500)}, {117: 62500 - 2**16}, [], 62.5),
        ({3217: ("H", 4000)}, {}, ["SAMPLE RATE: 2 MS"], 2),
        ({3217: ("H", 4000), 3221: ("H", 10)}, {}, [], 2),
        ({3217: ("H", 4000)}, {115: 40}, [], 4),
        ({3217: ("H", 4000), 3501: ("B", 1), 3503: ("h", 1)}, {}, [], 4),
        ({3217: ("H", 2)}, {}, [], 2),
        ({3217: ("H", 0)}, {117: 0}, ["SAMPLE INTERVAL (USEC): 500"], 0.5),
    ],
)
def test_the_interval_is_the_one_that_the_file_supports(binary, fields, lines, interval):
    path, _ = made.cube("a.sgy", binary=binary, fields=fields, text=made.text_header(lines))
    assert sd.open(path).time[1] == interval


@pytest.mark.parametrize(("binary", "trace"), [(4000, 2000), (0, 0), (-1, -2), (-8000, -8000)])
def test_a_doubtful_interval_is_refused_and_the_flag_mends_the_output(binary, trace):
    path, _ = made.cube("a.sgy", binary={3217: ("h", binary)}, fields={117: trace})
    with pytest.raises(SeisdaskError, match="--sample-interval"):
        sd.open(path)
    sd.save(sd.open(path, sample_interval=0.5), "b.sgy")
    assert sd.open("b.sgy").time[1] == 0.5


def test_su_with_no_interval_is_copied_as_it_is_and_refused_wherever_the_interval_matters(round_trips):
    path, _ = made.cube("a.su", fields={117: 0, 37: 100})
    with pytest.warns(SeisdaskWarning, match="No header gives a sample interval"):
        survey = round_trips(path)
    uses = [
        lambda survey: sd.denoise(survey, "fk"),
        lambda survey: sd.nmo(survey, 2000),
        lambda survey: crop(survey, "time=8:20"),
        lambda survey: sd.save(survey, "b.sgy"),
        lambda survey: sd.save(survey[..., 4:], "b.su"),
    ]
    for use in uses:
        for each in (survey, 2 * sd.open("copy.zarr")):
            with pytest.raises(SeisdaskError, match="--sample-interval"):
                use(each)
        use(sd.open(path, sample_interval=2))


@pytest.mark.parametrize(
    ("lines", "vertical"),
    [
        (["CDP SAMPLE INTERVAL 25 M"], "time"),
        (["SPATIAL SAMPLING INTERVAL: 2 M"], "time"),
        (["GEOPHONE SAMPLE INTERVAL 2 M"], "time"),
        (["DEPTH DOMAIN MIGRATION, OUTPUT IN TIME"], "time"),
        (["SAMPLE INTERVAL 12.5 M"], "time"),
        (["MIGRATION DEPTH STEP 10 M"], "time"),
        (["VELOCITY MODEL BUILT IN THE DEPTH DOMAIN"], "time"),
        (["Time min: -38.00 max: 0.00 delta: 38.00"], "time"),
        (['seisdask 1 denoise fk gate_top="DOMAIN: DEPTH.csv"'], "time"),
        (["Depth min: -38.00 max: 0.00 delta: 38.00"], "depth"),
        (["CDP SAMPLE INTERVAL 25 M", "SAMPLE INTERVAL (M): 2"], "depth"),
    ],
)
def test_only_words_about_the_vertical_axis_make_depth(lines, vertical):
    assert sd.open(made.cube("a.sgy", text=made.text_header(lines))[0]).dims[-1] == vertical


@pytest.mark.parametrize("ending", [".sgy", ".su"])
@pytest.mark.parametrize("cards", [1, 40])
def test_the_flag_sets_the_vertical_axis_and_the_output_says_so(cards, ending):
    path, _ = made.cube("a.sgy", text=made.text_header(["CLIENT"] * cards))
    sd.save(sd.open(path, vertical="depth", sample_interval=5), f"b{ending}")
    assert_array_equal(sd.open(f"b{ending}").depth, 5 * np.arange(20))


@pytest.mark.parametrize(("code", "step", "start"), [(130, 7.5, 300), (1, 100, -200), (130, 0.05, 0)])
def test_depth_in_su_comes_from_d1_and_f1(code, step, start, round_trips):
    fields = {21: np.arange(8) + 1, 29: code, 117: 0, 181: made.float_bits(step), 185: made.float_bits(start)}
    survey = round_trips(made.write("a.su", made.noise(8, 20), fields, order="<"))
    assert_allclose(survey.depth, start + step * np.arange(20))
    for name in ("b.su", "b.sgy"):
        sd.save(survey[:, 4::2], name)
        assert_allclose(sd.open(name).depth, survey.depth[4::2])


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
@pytest.mark.parametrize("stray", [b"\x1a", b"\r\n", bytes(300), b"END OF FILE"])
def test_stray_bytes_after_the_last_trace_are_kept(stray, name, round_trips):
    path, data = made.cube(name)
    path.write_bytes(path.read_bytes() + stray)
    assert_array_equal(round_trips(path), data)


@pytest.mark.parametrize("kept", [40, 239, 241])
def test_the_start_of_another_trace_is_not_stray_bytes(kept):
    path, _ = made.cube("a.sgy")
    path.write_bytes(path.read_bytes()[: 3600 + 320 * 40 + kept])
    with pytest.raises(SeisdaskError, match="cut short"):
        sd.open(path)


@pytest.mark.parametrize(("revision", "short"), [(2, 0), (2, 65535), (0, 70_000 % 2**16)])
def test_over_65535_samples_are_read_whatever_the_short_fields_hold(revision, short):
    binary = {3501: ("B", revision), 3221: ("H", short), 3269: ("i", 70_000)}
    path, data = made.cube("a.sgy", [1, 2], [1, 2], 70_000, binary=binary, fields={115: short})
    assert_array_equal(sd.open(path), data)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (struct.pack("<HH", 0x3A55, 1), "SEG-2"),
        (bytes.fromhex("0001805800000000000024"), "SEG-D"),
        (b"   1SD2.1RECORD", "SEG-D"),
        (b"VBS\0\3\0\0\0", "ZGY"),
        (b"HueDataStoreFile", "VDS"),
    ],
)
def test_other_seismic_formats_are_refused_by_name(start, name):
    Path("a.dat").write_bytes(start + np.random.default_rng(0).bytes(9000))
    with pytest.raises(SeisdaskError, match=f"is a {name} file"):
        sd.open("a.dat")
