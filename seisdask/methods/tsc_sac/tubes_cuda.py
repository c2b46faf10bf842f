"""The steps of `pursuit.py` that fit tubes and use them, on a GPU. A thread has one frequency of one patch."""

from numba import complex64, cuda, float32, float64

from seisdask.methods.tsc_sac.patches import Patches
from seisdask.methods.tsc_sac.pursuit import Atoms, Prior, Pursuit
from seisdask.methods.tsc_sac.pursuit_loops import DAMPING, LEAST_SIGNAL, OWN_SPECTRUM, RIDGE
from seisdask.ops.arrays import Array, as_complex, as_parts, contiguous, namespace, zeros
from seisdask.ops.flat_cuda import for_each_entry, split, squared
from seisdask.ops.hermitian_cuda import scaled
from seisdask.ops.per_window import sums as window_sums

_FEW, _MANY = 8, 32  # A thread's memory has a fixed size, so there are two kernels, for these most atoms a patch.
_FEW_ENTRIES, _MANY_ENTRIES = _FEW * (_FEW + 1), _MANY * (_MANY + 1)


@cuda.jit(device=True)
def _thread(support: Array, frequencies: int) -> tuple[int, int, int, int]:
    """This thread's window, patch and frequency, and the patch's count of atoms, which is -1 for a spare thread."""
    number, f = split(cuda.grid(1), frequencies)
    (w, p), taken = split(number, support.shape[1]), 0
    if w >= len(support):
        return 0, 0, 0, -1
    while taken < support.shape[2] and support[w, p, taken] >= 0:
        taken += 1
    return w, p, f, taken


@cuda.jit(device=True)
def _modelled(dictionary: Array, support: Array, tubes: Array, taken: int, i: int, f: int) -> complex:
    """What one patch's tubes make of one of its traces."""
    value = complex64(0)
    for a in range(taken):
        value += tubes[a, f] * dictionary[support[a], i, f]
    return value


def fit(live: Array, atoms: Atoms, pursuit: Pursuit, prior: Prior | None = None) -> Array:
    windows, patches, most, frequencies = pursuit.correlations.shape
    kernel, threads = _fit_few if most <= _FEW else _fit_many, (windows, patches, frequencies)
    given = live, atoms.by_atom, atoms.gram_by_atom, pursuit.support, pursuit.live_traces, pursuit.correlations
    given, tubes = tuple(map(contiguous, given)), zeros(pursuit.correlations.shape, pursuit.correlations)
    unused = (pursuit.variances,) * 3
    for_each_entry(kernel, threads, *given, False, *unused, tubes, tubes)
    if prior is None:
        return tubes
    plain, tubes = tubes, zeros(tubes.shape, tubes)
    for_each_entry(kernel, threads, *given, True, *map(contiguous, prior), plain, tubes)
    return tubes


def _fit_few(
    live: Array,
    dictionary: Array,
    gram: Array,
    support: Array,
    live_traces: Array,
    correlations: Array,
    wiener: bool,
    noise: Array,
    signal: Array,
    levels: Array,
    plain: Array,
    tubes: Array,
) -> None:
    given = live, dictionary, gram, support, live_traces, correlations, wiener, noise, signal, levels, plain, tubes
    _fit_patch(cuda.local.array(_FEW_ENTRIES, complex64), given)


def _fit_many(
    live: Array,
    dictionary: Array,
    gram: Array,
    support: Array,
    live_traces: Array,
    correlations: Array,
    wiener: bool,
    noise: Array,
    signal: Array,
    levels: Array,
    plain: Array,
    tubes: Array,
) -> None:
    given = live, dictionary, gram, support, live_traces, correlations, wiener, noise, signal, levels, plain, tubes
    _fit_patch(cuda.local.array(_MANY_ENTRIES, complex64), given)


@cuda.jit(device=True)
def _fit_patch(factors: Array, given: tuple[Array, ...]) -> None:
    """Equation 16, by Gaussian elimination. `factors` is the upper triangle, with the right side as its last column.

    Its diagonal holds the inverses of the pivots.
    """
    live, dictionary, gram, support, live_traces, correlations, wiener, noise, signal, levels, plain, tubes = given
    frequencies, traces = tubes.shape[3], live.shape[2]
    w, p, f, taken = _thread(support, frequencies)
    width = taken + 1
    for a in range(taken):
        for b in range(a, taken):
            factors[a * width + b] = gram[w, support[w, p, b], support[w, p, a], f]
        factors[a * width + taken] = correlations[w, p, a, f]
    for i in range(traces if live_traces[w, p] < traces else 0):
        for a in range(0 if live[w, p, i] else taken):
            lost = dictionary[w, support[w, p, a], i, f].conjugate()
            for b in range(a, taken):
                factors[a * width + b] -= lost * dictionary[w, support[w, p, b], i, f]
    for a in range(taken):
        damping = float32(DAMPING)
        if wiener:
            own = noisy = float32(0)
            for other in range(frequencies):
                own, noisy = own + squared(plain[w, p, a, other]), noisy + noise[w, other] * levels[w, p]
            usual = signal[w, f] * max(own - noisy, float32(LEAST_SIGNAL) * own)
            expected = usual + float32(OWN_SPECTRUM) * (squared(plain[w, p, a, f]) - usual)
            damping = noise[w, f] * levels[w, p] / max(expected, float32(1e-12)) + float32(RIDGE)
        for b in range(a, width):
            value = factors[a * width + b]
            for c in range(a):
                value -= (
                    scaled(factors[c * width + a].conjugate(), factors[c * width + c].real) * factors[c * width + b]
                )
            factors[a * width + b] = value
        factors[a * width + a] = float32(1) / (max(factors[a * width + a].real, float32(0)) + damping)
    for a in range(taken - 1, -1, -1):
        value = factors[a * width + taken]
        for b in range(a + 1, taken):
            value -= factors[a * width + b] * factors[b * width + taken]
        tubes[w, p, a, f] = factors[a * width + taken] = scaled(value, factors[a * width + a].real)


def moments(
    spectra: Array, patches: Patches, atoms: Atoms, support: Array, tubes: Array, weights: Array
) -> tuple[Array, Array]:
    xp, (windows, count, traces, frequencies) = namespace(spectra), atoms.by_atom.shape
    # In float64, so that the order in which threads arrive does not reach the atoms, and two runs take the same ones.
    sums = zeros((windows, count, traces + count, 2, frequencies), spectra, xp.float64)
    users = zeros((windows, count), weights)
    given = spectra, patches.places, patches.live, atoms.by_atom, support, tubes, weights
    for_each_entry(_add_moments, (*support.shape[:2], frequencies), *map(contiguous, given), sums, users)
    pairs = contiguous(xp.matrix_transpose(xp.astype(sums, xp.float32)))
    return as_complex(xp.reshape(pairs, (*sums.shape[:3], -1))), users


def _add_moments(
    spectra: Array,
    places: Array,
    live: Array,
    dictionary: Array,
    support: Array,
    tubes: Array,
    weights: Array,
    sums: Array,
    users: Array,
) -> None:
    w, p, f, taken = _thread(support, spectra.shape[2])
    traces, own, codes = live.shape[2], support[w, p], tubes[w, p]
    for i in range(traces + taken if taken > 0 else 0):
        if i >= traces:
            column, value = traces + own[i - traces], codes[i - traces, f]
            if f == 0:
                cuda.atomic.add(users, (w, own[i - traces]), float32(1))
        elif live[w, p, i]:
            column, value = i, spectra[w, places[min(w, len(places) - 1), p, i], f]
        else:
            column, value = i, _modelled(dictionary[w], own, codes, taken, i, f)
        for a in range(taken):
            product = scaled(codes[a, f].conjugate() * value, weights[w, p])
            cuda.atomic.add(sums, (w, own[a], column, 0, f), float64(product.real))
            cuda.atomic.add(sums, (w, own[a], column, 1, f), float64(product.imag))


def misfits(spectra: Array, places: Array, atoms: Atoms, support: Array, tubes: Array, judged: Array) -> Array:
    energies = zeros((*support.shape[:2], spectra.shape[2]), spectra, namespace(spectra).float32)
    given = spectra, places, atoms.by_atom, support, tubes, judged
    for_each_entry(_add_misfits, energies.shape, *map(contiguous, given), energies)
    return window_sums(energies)


def _add_misfits(
    spectra: Array, places: Array, dictionary: Array, support: Array, tubes: Array, judged: Array, energies: Array
) -> None:
    w, p, f, taken = _thread(support, spectra.shape[2])
    if taken < 0:
        return
    energy = float32(0)
    for i in range(places.shape[2]):
        if judged[w, p, i]:
            recorded = spectra[w, places[min(w, len(places) - 1), p, i], f]
            energy += squared(recorded - _modelled(dictionary[w], support[w, p], tubes[w, p], taken, i, f))
    energies[w, p, f] = energy


def overlap_add(
    sums: Array, totals: Array, places: Array, atoms: Atoms, support: Array, tubes: Array, weights: Array, taper: Array
) -> tuple[Array, Array]:
    given = map(contiguous, (places, atoms.by_atom, support, tubes, weights, taper))
    for_each_entry(_add_patches, (*support.shape[:2], tubes.shape[3]), *given, as_parts(sums), totals)
    return sums, totals


def _add_patches(
    places: Array,
    dictionary: Array,
    support: Array,
    tubes: Array,
    weights: Array,
    taper: Array,
    sums: Array,
    totals: Array,
) -> None:
    w, p, f, taken = _thread(support, tubes.shape[3])
    if taken < 0:
        return
    own, weight = places[min(w, len(places) - 1), p], weights[w, p]
    for i in range(f, len(taper), tubes.shape[3]):
        cuda.atomic.add(totals, (w, own[i]), weight * taper[i])
    for i in range(len(taper) if taken else 0):
        value = scaled(_modelled(dictionary[w], support[w, p], tubes[w, p], taken, i, f), weight * taper[i])
        cuda.atomic.add(sums, (w, own[i], 2 * f), value.real)
        cuda.atomic.add(sums, (w, own[i], 2 * f + 1), value.imag)
