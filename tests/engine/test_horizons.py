import numpy as np
import pytest
import xarray as xr

import seisdask as sd
from tests.toys import Scale, noise

INLINES, CROSSLINES = 100 + 2 * np.arange(6), 500 + np.arange(5)
PICKS = [(i, x, 100 + 4 * (i - 100) + 8 * (x - 500)) for i in INLINES for x in CROSSLINES]


def survey_of(*extra_dims):
    dims = ("inline", "crossline", *extra_dims, "time")
    coords = {"inline": INLINES, "crossline": CROSSLINES, "time": 4.0 * np.arange(80)}
    return xr.DataArray(noise(6, 5, *[2] * len(extra_dims), 80), dims=dims, coords=coords)


def first_changed_time(survey, path):
    result = sd.denoise(survey, Scale(factor=0), gate_top=path, gate_taper_ms=0)
    return survey.time.values[(result != survey).argmax("time").values]


def rows(pattern, picks=PICKS):
    return "".join(pattern.format(i=i, x=x, t=t, s=t / 1000, e=731000.5 + i, n=4890000.5 + x) for i, x, t in picks)


@pytest.mark.parametrize(
    "text",
    [
        rows("{i} {x} {t}\n"),
        "Top reservoir\r\nXline,Inline,TWT (ms),Amplitude\r\n" + rows("{x},{i},{t}.0,0.5\r\n"),
        rows("INLINE : {i} XLINE : {x} {e} {n} -{t}.00\n"),
        "# exported\n" + rows("{e}\t{n}\t{i}\t{x}\t{s:.4f}\n"),
        rows("{i};{x};{t},00\n", PICKS[::-1]),
        rows("{i} {x} {t}\n", [PICKS[k] for k in (0, 4, 25, 29)]),
        rows("{i} {x} {t}\n", [(i, x, {7: -999.25, 12: 1e30}.get(k, t)) for k, (i, x, t) in enumerate(PICKS)]),
    ],
    ids=["plain", "named", "charisma", "seconds", "decimal-comma", "corners", "nulls"],
)
def test_a_horizon_gives_the_same_gate_however_it_was_exported(tmp_path, text):
    (tmp_path / "top.txt").write_bytes(text.encode())
    expected = np.reshape([t for *_, t in PICKS], (6, 5))
    np.testing.assert_array_equal(first_changed_time(survey_of(), tmp_path / "top.txt"), expected)


def test_a_horizon_serves_gathers_and_a_single_line(tmp_path):
    (tmp_path / "top.txt").write_text(rows("{i} {x} {t}\n"))
    expected = np.reshape([t for *_, t in PICKS], (6, 5))
    np.testing.assert_array_equal(first_changed_time(survey_of("offset"), tmp_path / "top.txt")[..., 1], expected)
    np.testing.assert_array_equal(first_changed_time(survey_of().sel(inline=104), tmp_path / "top.txt"), expected[2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows("{e} {n} {t}\n"), "lie outside the survey .inline 100 to 110"),
        (rows("{i} {x} {t} 0.5\n"), "Add a header row"),
        (rows("{i} {x} -999.25\n"), "holds no picks"),
    ],
)
def test_a_horizon_that_cannot_be_placed_is_refused(tmp_path, text, message):
    (tmp_path / "top.txt").write_text(text)
    with pytest.raises(sd.SeisdaskError, match=message):
        first_changed_time(survey_of(), tmp_path / "top.txt")
