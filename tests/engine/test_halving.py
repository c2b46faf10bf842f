import numpy as np
import pytest

import seisdask as sd
from seisdask.core.survey import as_survey
from seisdask.synthetic.events import plane_arrivals, record
from tests.toys import Smooth


def test_halving_the_spacing_recovers_an_aliased_dip():
    line = record((41, 200), [(1, plane_arrivals((41, 200), 100, [3]))], 0.004, 25)
    assert np.std(sd.reconstruct(line[::2], "fk-fill", dt_ms=4, halve="trace") - line) < 0.1 * line.std()


@pytest.mark.parametrize(("numbers", "halved"), [([10, 12, 14], [10, 11, 12, 13, 14]), ([4, 5, 6], [8, 9, 10, 11, 12])])
def test_new_lines_get_whole_numbers_and_positions_between_their_neighbours(numbers, halved, tmp_path):
    survey = as_survey(np.ones((4, 3, 10)), dt_ms=4).assign_coords(crossline=numbers)
    x, y = np.meshgrid(1000 + 25.0 * np.arange(4), 500 + 50.0 * np.arange(3), indexing="ij")
    sd.save(survey.assign_coords(cdp_x=(survey.dims[:2], x), cdp_y=(survey.dims[:2], y)), tmp_path / "in.sgy")
    sd.save(sd.reconstruct(sd.open(tmp_path / "in.sgy"), Smooth(), halve="crossline"), tmp_path / "out.sgy")
    result = sd.open(tmp_path / "out.sgy")
    assert result.crossline.values.tolist() == halved
    assert result.cdp_y[0].values.tolist() == [500, 525, 550, 575, 600]
    assert result.interpolated[0].values.tolist() == [False, True, False, True, False]
    np.testing.assert_allclose(result, 1, rtol=1e-5)


def test_an_axis_that_the_survey_lacks_is_refused():
    with pytest.raises(sd.SeisdaskError, match="crossline"):
        sd.reconstruct(np.ones((4, 4, 8)), Smooth(), halve="xline")
