"""What a result did to each patch, from the data alone.

In a small tapered patch, reflections gather in a few f-k coefficients. A coefficient B of the input counts as
signal if its power is far above a floor, which is the most that noise or footprint could put there.

With R and A the same coefficient of the removed part and of the result, the share of the amplitude that was lost is
the sum of Re(R conj(B)) over the sum of |B|², each less the noise's part. The imaginary part gives the turn in phase.
Noise that was removed is unrelated to A, or, if some was left, like it. So where the sum of Re(R conj(A)) is below
zero, the result holds something that the input does not.
"""

import itertools
from dataclasses import dataclass, fields

import numpy as np

from seisdask.ops.arrays import power
from seisdask.qc.metrics.patch_floor import SIGNAL_OVER_FLOOR, floor_of_rows, floor_within_patch
from seisdask.qc.metrics.patches import PatchGrid
from seisdask.qc.metrics.survey_noise import SurveyNoise
from seisdask.qc.pair import Block

# Dipping coefficients far outnumber flat ones, so most false detections are dipping. They need a higher threshold.
_DIPPING_OVER_FLOOR = 20.0
# An event in the removed part is judged by the sum of its coefficients, so each may be nearer to the noise.
_EVENT_OVER_FLOOR = 6.0
# Its power over that of its twin: where footprint is likely, and elsewhere. Real stripes drift, and so are lopsided.
_EVENT_OVER_TWIN = (15.0, 2.0)


@dataclass(frozen=True)
class PatchSums:
    """Energies, with one value a patch. Those named `snr` are in units of the noise in one coefficient."""

    signal: np.ndarray
    lost: np.ndarray  # `signal` times the share of the amplitude that was lost.
    turned: np.ndarray  # `signal` times the share that moved 90 degrees in phase.
    noise: np.ndarray  # In the signal's coefficients.
    snr: np.ndarray
    after: np.ndarray  # All of the result.
    removed: np.ndarray
    added: np.ndarray  # What the result has and the input has not.
    added_variance: np.ndarray
    event: np.ndarray  # Of dipping coefficients that stand out of the removed part, and are gone from the result.
    event_snr: np.ndarray
    by_frequency: np.ndarray  # `signal`, `lost` and `noise` at each of `PatchGrid.frequencies`, over all patches.
    dipping: np.ndarray  # `signal`, `lost`, `noise` and `snr` of the clearly dipping part, over all patches.

    @classmethod
    def of(cls, patches: PatchGrid, block: Block, noise: SurveyNoise) -> "PatchSums":
        shapes = {"by_frequency": (3, len(patches.frequencies)), "dipping": (4,)}
        found = cls(**{each.name: np.zeros(shapes.get(each.name, patches.counts)) for each in fields(cls)})
        scale = float(np.abs(block.before).max())
        if not patches.has_spectra or not scale:
            return found
        modelled, count = noise.modelled(block, patches, scale), len(patches.axes)
        # A result that has diverged is cut to a size whose powers still fit in float32.
        removed = np.clip(block.removed / np.float32(scale), -1e4, 1e4)
        for number, (source, taken) in enumerate(patches.rows(block.before / np.float32(scale), removed)):
            row = (*[slice(None)] * patches.axes[0], slice(number, number + 1))
            powers, taken_powers = power(source), power(taken)
            floor, taken_floor = floor_within_patch(powers, count), None
            if modelled:
                floor = np.maximum(floor, modelled[0][row][(..., *[None] * (count + 1))] * modelled[1])
            if noise.removed:
                steady = noise.removed.fitted_to(taken_powers)
                floor = np.maximum(floor, steady * noise.removed.unrelated)
                taken_floor = np.maximum(steady, floor_of_rows(taken_powers, count))
            found._add_row(patches, row, source, taken, floor, taken_floor)
        for each in fields(found):
            getattr(found, each.name)[: 3 if each.name == "dipping" else None] *= scale ** _SCALING.get(each.name, 2)
        return found

    def _add_row(
        self,
        patches: PatchGrid,
        row: tuple[slice, ...],
        source: np.ndarray,
        taken: np.ndarray,
        floor: np.ndarray,
        taken_floor: np.ndarray | None,
    ) -> None:
        ndim = len(patches.size)
        spectrum, grid = tuple(range(ndim, source.ndim)), source.shape[:ndim]

        def add(at: tuple[np.ndarray, ...], **values: np.ndarray) -> None:
            for name, each in values.items():
                sums = np.bincount(np.ravel_multi_index(at[:ndim], grid), each, np.prod(grid))
                getattr(self, name)[row] += sums.reshape(grid)

        def sloping(at: tuple[np.ndarray, ...]) -> np.ndarray:
            wavenumbers = zip(patches.axes, at[ndim:-1], strict=True)
            return np.array([np.minimum(k, patches.size[axis] - k) > 1 for axis, k in wavenumbers])

        powers, taken_powers, kept_powers = power(source), power(taken), power(source - taken)
        is_signal = powers > SIGNAL_OVER_FLOOR * floor
        self.after[row] += kept_powers.sum(axis=spectrum)
        self.removed[row] += taken_powers.sum(axis=spectrum)
        # Strong reflections that were kept would only add error. Choosing by size alone leaves the sum unbiased.
        weak = (kept_powers < SIGNAL_OVER_FLOOR * floor) | (kept_powers < 4 * taken_powers)
        # -Re(R conj(A)), since |B|² = |A|² + |R|² + 2 Re(R conj(A)).
        added = (kept_powers + taken_powers - powers) * weak / 2
        self.added[row] += added.sum(axis=spectrum)
        # The taper makes about two neighbouring coefficients alike, along each axis.
        self.added_variance[row] += 2 ** len(spectrum) * np.square(added, dtype=np.float64).sum(axis=spectrum)

        at = np.nonzero(is_signal)
        noise, product = floor[at], taken[at] * source[at].conj()
        signal, lost = powers[at] - noise, product.real - np.minimum(noise, taken_powers[at])
        add(at, signal=signal, lost=lost, turned=product.imag, noise=noise, snr=signal / noise)
        clear = sloping(at).any(axis=0) & (powers[at] > _DIPPING_OVER_FLOOR * noise)
        self.dipping[:] += [values[clear].sum() for values in (signal, lost, noise, signal / noise)]
        self.by_frequency[:] += [np.bincount(at[-1], each, len(patches.frequencies)) for each in (signal, lost, noise)]

        if taken_floor is not None:
            gone = np.minimum(taken_powers, powers)
            at = np.nonzero((gone > _EVENT_OVER_FLOOR * taken_floor) & (taken_powers > kept_powers))
            on_grid = ~sloping(at).all(axis=0)  # Where stripes along the grid lie.
            alone = taken_powers[at] > np.where(on_grid, *_EVENT_OVER_TWIN) * _twins(
                taken_powers, kept_powers, at, ndim
            )
            event = gone[at] * sloping(at).any(axis=0) * alone
            add(at, event=event, event_snr=event / taken_floor[at])


def _twins(taken: np.ndarray, kept: np.ndarray, at: tuple[np.ndarray, ...], ndim: int) -> np.ndarray:
    """The removed power opposite each coefficient. An event has none there, and footprint has as much.

    Stripes that were added lie at k and -k. Stripes of gain or delay lie to both sides of the strongest reflection.
    """
    patch, wavenumbers, frequency, sides = at[:ndim], at[ndim:-1], at[-1], kept.shape[ndim:-1]
    strongest = kept.reshape(*kept.shape[:ndim], -1, kept.shape[-1]).argmax(axis=-2)[(*patch, frequency)]
    found = np.zeros(len(frequency), np.float32)
    for centre in ([0] * len(sides), np.unravel_index(strongest, sides)):
        for nearby in itertools.product((-1, 0, 1), repeat=len(sides)):
            opposite = ((2 * c - k + d) % n for c, k, d, n in zip(centre, wavenumbers, nearby, sides, strict=True))
            found = np.maximum(found, taken[(*patch, *opposite, frequency)])
    return found


# The power of the data's scale in each sum that is no energy.
_SCALING = {"snr": 0, "event_snr": 0, "added_variance": 4}
