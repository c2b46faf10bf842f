"""What happens between two rank reductions: the gaps move, the noise falls, and settled windows leave."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from seisdask.methods.drr.recorded import Recorded
from seisdask.ops.arrays import Array, asarray_like, namespace
from seisdask.ops.stack import Stack, in_order, only

# Noise that is fitted returns through the gaps, looking like signal. This much more, times the missing share.
_GAP_MARGIN = 0.5
# Changes to the slices, in energy, as shares of what rank reduction removes. The passes end once one changes
# less than the first; the singular vectors are found afresh once they have changed more than the second.
_SETTLED, _DRIFTED = 5e-4, 0.2
# The noise is measured at each pass while it falls below this share of the last.
_FALLING = 0.97
# A frequency this many bins from one that holds signal may show its own once the gaps are filled.
_NEAR_BINS = 2


class Passes:
    """The state of a stack's windows, each of which takes at most `most` passes.

    `noise` is what singular values must pass at first. `measure` finds it again from windows, if there is any.
    """

    def __init__(
        self,
        stack: Stack,
        recorded: Recorded,
        slices: Array,
        most: np.ndarray,
        noise: np.ndarray,
        measure: Callable[[Array], np.ndarray],
    ) -> None:
        self._stack, self._recorded, self._most, self._noise, self._measure = stack, recorded, most, noise, measure
        self.slices = self._measured = self._previous = slices
        self.used = recorded.held.copy()  # The slices that are still in the passes.
        self.afresh = np.ones(len(stack), bool)  # The windows whose last singular vectors will not serve.
        self._falling, self._done = np.any(noise, axis=1), 0
        self._results: list[tuple[np.ndarray, Array]] = []

    @property
    def floors(self) -> np.ndarray:
        """What each slice's singular values must pass this time."""
        return (1 + _GAP_MARGIN * self._stack.missing[:, None] * self._progress) * self._noise

    def put_back(self, reduced: Array, signal: np.ndarray) -> None:
        """End a pass, whose `reduced` slices hold `signal` or not."""
        recorded, before = self._recorded, self.slices
        goes_on = (self._done + 1 < self._most) & signal.any(axis=1)
        if goes_on.any():
            ahead = self._with_momentum(reduced)
            self.slices = recorded.filled_from(ahead)
            removed = recorded.energies(before - reduced, self.used)
            goes_on &= recorded.energies(self.slices - before, self.used) >= _SETTLED * removed
        if (ended := self.used.any(axis=1) & ~goes_on).any():
            self._results.append((ended, recorded.to_windows(reduced, ended)))
        self.used &= goes_on[:, None]
        self._falling &= goes_on
        self._done += 1
        if goes_on.any():
            self._choose_fresh_starts(goes_on, removed)
            self._lower_noise(ahead, signal)
            # A frequency that holds only noise gains nothing from filling.
            self.used &= maximum_filter1d(signal, 2 * _NEAR_BINS + 1) | ~self.afresh[:, None]
            self.slices, self._previous, self._measured = recorded.keep(self.used, self.slices, reduced, self._measured)

    def result(self) -> Array:
        """Each window as its last pass left it."""
        return in_order(*zip(*self._results, strict=True))

    @property
    def _progress(self) -> float:
        return self._done / (self._done + 3)

    def _with_momentum(self, reduced: Array) -> Array:
        """In the gaps, Nesterov's momentum saves most of the passes. Wide gaps bear more from the start."""
        if not self._done:
            return reduced
        momentum = np.maximum(self._progress, 0.8 * self._stack.missing[self._recorded.windows, None])
        return reduced + asarray_like(momentum.astype(np.float32), reduced) * (reduced - self._previous)

    def _choose_fresh_starts(self, goes_on: np.ndarray, removed: np.ndarray) -> None:
        self.afresh = self._falling.copy()
        if (goes_on & ~self.afresh).any():
            drift = self._recorded.energies(self.slices - self._measured, self.used)
            self.afresh |= goes_on & (drift > _DRIFTED * removed)
        if self.afresh[goes_on].all():
            self._measured = self.slices
        elif self.afresh.any():
            afresh = asarray_like(self.afresh[self._recorded.windows, None], self.slices)
            self._measured = namespace(afresh).where(afresh, self.slices, self._measured)

    def _lower_noise(self, estimate: Array, signal: np.ndarray) -> None:
        """Gaps smear signal over all wavenumbers, where it passes for noise until they are filled."""
        stack, falling, noise = self._stack, self._falling, self._noise
        if falling.any():
            guess = self._recorded.to_windows(estimate, falling)
            filled = namespace(guess).where(only(stack.live, falling), only(stack.data, falling), guess)
            last = np.sum(noise, axis=1, where=signal)
            noise[falling] = np.minimum(noise[falling], self._measure(filled))
            falling &= np.sum(noise, axis=1, where=signal) < _FALLING * last
