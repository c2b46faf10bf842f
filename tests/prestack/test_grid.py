import numpy as np
import pytest

from seisdask.prestack.grid import nearest, propose_map_grid, propose_offset_bins

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def stations(xs, ys):
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2).astype(float)


def orthogonal_land():
    """Receivers every 50 m on lines 300 m apart; sources every 30 m on lines 400 m apart; 2 m of error."""
    rng = np.random.default_rng(0)
    receivers = stations(np.arange(0, 2000, 50), np.arange(0, 1600, 300))
    sources = stations(np.arange(25, 2000, 400), np.arange(15, 1600, 30))
    receivers, sources = (points + rng.normal(0, 2, points.shape) for points in (receivers, sources))
    shot, channel = np.nonzero((np.abs(sources[:, None] - receivers) < (1150, 880)).all(axis=-1))
    return sources[shot], receivers[channel]


def flip_flop_streamers():
    """Two sources 50 m apart, and four streamers 100 m apart with groups every 12.5 m."""
    spread = stations(-150 - 12.5 * np.arange(48), [-150, -50, 50, 150])
    boats = stations(25 * np.arange(40), [0, 200, 400])
    sources = boats + np.outer((-1) ** np.arange(len(boats)), [0, 25])
    return sources.repeat(len(spread), axis=0), (boats[:, None] + spread).reshape(-1, 2)


def straight_line():
    shot, offset = stations(50 * np.arange(100), 100 + 25 * np.arange(96)).T
    return np.outer(shot, [1, 0]), np.outer(shot + offset, [1, 0])


def proposal(sources, receivers, azimuth_deg):
    sine, cosine = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    sources, receivers = (np.rint(p @ [[sine, cosine], [-cosine, sine]] + [5e5, 6e6]) for p in (sources, receivers))
    midpoints = (sources + receivers) / 2
    grid = propose_map_grid(midpoints, 1, None, None, None)
    lines = nearest(grid.numbers(midpoints))
    return grid, lines, propose_offset_bins((receivers - sources) @ grid.axes.T, lines @ [10_000, 1], 1, None)


@pytest.mark.parametrize("azimuth_deg", [90, 62.7, 121])
@pytest.mark.parametrize(
    ("layout", "sizes", "tile"),
    [(orthogonal_land, [25, 15], [800, 600]), (flip_flop_streamers, [6.25, 25], [100]), (straight_line, [12.5], [100])],
)
def test_the_natural_bins_and_offset_tiles_of_a_layout_are_found(layout, sizes, tile, azimuth_deg):
    grid, lines, offset_bins = proposal(*layout(), azimuth_deg)
    assert grid.azimuth_deg == pytest.approx(azimuth_deg, abs=0.1)
    assert grid.sizes[: len(sizes)] == pytest.approx(sizes)
    assert lines.min(axis=0).tolist() == [1, 1]
    assert [bins.size for bins in offset_bins][: len(tile)] == tile


def test_midpoints_with_no_pattern_get_a_usable_fold_along_their_outline():
    rng = np.random.default_rng(0)
    midpoints, offsets = rng.uniform(0, (900, 500), (20_000, 2)), rng.uniform(-1500, 1500, (20_000, 2))
    grid, lines, _ = proposal(midpoints - offsets / 2, midpoints + offsets / 2, 70)
    assert grid.azimuth_deg == pytest.approx(70, abs=0.5)
    assert 15 < len(lines) / np.prod(lines.max(axis=0)) < 60


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_handful_of_traces_gets_a_handful_of_bins(count):
    points = np.array([[0, 0], [40, 10], [15, 70]], float)[:count]
    _, lines, _ = proposal(points, np.add(points, [100, 0]), 90)
    assert np.prod(lines.max(axis=0)) <= 4 * count
