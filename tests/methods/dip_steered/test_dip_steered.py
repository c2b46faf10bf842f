import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seisdask as sd
from seisdask.methods.dip_steered.dips import scanned_links
from seisdask.methods.dip_steered.links import Nodes
from seisdask.methods.dip_steered.method import DipSteered
from seisdask.methods.dip_steered.scales import split
from seisdask.synthetic.events import ricker
from seisdask.synthetic.measures import snr
from tests.toys import noise


def layers(shifts, samples=128):
    """One column of reflections, moved down by `shifts` samples on each trace."""
    rng = np.random.default_rng(0)
    time = np.arange(samples) - np.asarray(shifts, float)[..., None]
    record = sum(rng.normal() * ricker(time - place, 0.1) for place in np.arange(-400, 400, 5) + rng.normal(0, 2, 160))
    return (record / record.std()).astype(np.float32)


def kernel(data, level=None, **options):
    """The kernel alone, told the noise's level if that is given."""
    spectrum = None if level is None else np.full(data.shape[-1] // 2 + 1, level, np.float32)
    return DipSteered(**options).apply(sd.Window(data=data, live=np.ones(data.shape, bool), dt_ms=4, noise=spectrum))


@pytest.mark.parametrize("dip", [0, 0.3, -1.6, 3.5])
def test_it_finds_the_dip(dip):
    [(forward, backward)] = scanned_links(layers(dip * np.arange(40)), None, Nodes(128, 8), 5, stop_at_faults=True)
    assert np.median(forward.shift) == pytest.approx(dip, abs=0.05)
    assert np.median(backward.shift) == pytest.approx(-dip, abs=0.05)


@pytest.mark.parametrize(
    "shifts", [np.zeros(96), 3.5 * np.arange(96), 12 * np.sin(np.arange(96) / 10)], ids=["flat", "steep", "folded"]
)
def test_dip_costs_it_little(shifts):
    clean = layers(shifts)
    assert snr(clean, kernel(clean + 0.5 * noise(*clean.shape))) > 16.5


def test_a_steeper_dip_is_followed_when_it_is_allowed():
    clean = layers(-8 * np.arange(48))
    noisy = clean + 0.5 * noise(*clean.shape)
    assert snr(clean, kernel(noisy, 0.5, max_dip_ms=36)) > snr(clean, kernel(noisy, 0.5)) + 2


@pytest.mark.parametrize("space", [(64,), (32, 12)])
def test_it_stops_at_a_fault(space):
    place, middle = np.indices(space)[0], space[0] // 2
    clean = layers(0.2 * place + 4 * (place >= middle))
    noisy, beside = clean + 0.3 * noise(*clean.shape), np.s_[middle - 1 : middle + 1]
    stopping, crossing = (snr(clean[beside], kernel(noisy, stop_at_faults=stop)[beside]) for stop in (True, False))
    assert stopping > max(snr(clean, noisy) + 5, crossing + 3)


def test_it_removes_as_much_as_the_noise_that_it_is_told_of():
    clean = layers(0.5 * np.arange(64))
    noisy = clean + 0.5 * noise(*clean.shape)
    assert snr(noisy, kernel(noisy, 0.0)) > 80
    assert snr(noisy, kernel(noisy, 0.05)) > 35
    assert snr(clean, kernel(noisy, 0.5)) > snr(clean, kernel(noisy, 0.5, radius=1)) + 3


def test_an_axis_without_continuity_does_not_stop_it_from_using_the_other():
    clean = layers(np.random.default_rng(0).uniform(-150, 150, (12, 1)) + 0.4 * np.arange(48))
    assert snr(clean, kernel(clean + 0.5 * noise(*clean.shape), 0.5)) > 14


@settings(max_examples=15)
@given(space=st.lists(st.integers(2, 9), min_size=1, max_size=3), samples=st.integers(8, 50), levels=st.integers(1, 5))
def test_the_scales_sum_to_the_window_whatever_the_dips(space, samples, levels):
    data = noise(*space, samples)
    scales = split(data, None, scanned_links(data, None, Nodes(samples, 8), 5, stop_at_faults=True), levels)
    np.testing.assert_allclose(sum(part.values for parts in scales for part in parts), data, atol=1e-5)


def test_on_field_sections_it_removes_each_kind_of_noise_and_spares_the_faults(field):
    def after(case, part=np.s_[:]):
        return snr(case.clean[part], sd.denoise(case.noisy, "dip-steered", dt_ms=4)[part])

    sections = [field.recorded(name) for name in field.SECTIONS]
    for kind, least in {"white": 14.5, "band": 12.7, "smooth": 9.2, "cone": 9.4}.items():
        assert np.mean([after(field.with_noise(case, kind)) for case in sections]) > least, kind
    faulted, at_fault = field.with_faults(field.recorded("teapot"))
    noisy = field.with_noise(faulted, "band", 10)
    assert after(noisy, at_fault) > 12
    assert after(noisy, ~at_fault) > 15


@pytest.mark.parametrize("space", [(96,), (24, 24)])
def test_dead_traces_and_a_mute_cost_the_live_samples_little(space):
    place = np.indices(space).sum(axis=0)
    clean = layers(1.5 * place)
    noisy = clean + 0.5 * noise(*clean.shape)
    live = (np.random.default_rng(0).random(space) > 0.1)[..., None] & (np.arange(128) > 10 + 0.5 * place[..., None])
    whole, with_gaps = (sd.denoise(each, "dip-steered", dt_ms=4)[live] for each in (noisy, noisy * live))
    assert snr(clean[live], with_gaps) > snr(clean[live], whole) - 2


@pytest.mark.parametrize("name", ["penobscot-line", "volve"])
def test_it_spares_a_quiet_section_a_weak_event_and_the_quiet_half_of_a_merge(field, name):
    def cleaned(data):
        return sd.denoise(data, "dip-steered", dt_ms=4)

    case = field.recorded(name)
    quiet = slice(len(case.clean) // 2)
    assert snr(case.clean, cleaned(case.clean)) > 25
    assert field.kept(cleaned, case, field.implant(case)) > 0.9
    assert snr(case.clean[quiet], cleaned(field.merged(case).noisy)[quiet]) > 22
