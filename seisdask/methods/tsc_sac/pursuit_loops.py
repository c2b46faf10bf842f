"""The loops of `pursuit.py` on the host, for one window. Each patch stops at its own last atom, and stays in cache.

Frequency is the last axis: the dictionary is (atoms, traces, frequencies), its Gram matrix (atoms, atoms,
frequencies), the spectra (tubes of the window, frequencies), and tubes (patches, atoms of a patch, frequencies).
`pursue` puts atoms in lanes, and takes the dictionary as (frequencies, traces, atoms) and the Gram matrix as
(frequencies, atoms, atoms). The rest put frequencies in lanes.
"""

import numpy as np

from seisdask.core.compiling import compiled
from seisdask.ops.simd.lanes import (
    WIDTH,
    Lanes,
    at_least,
    complex_lane,
    complexes,
    conj,
    inner,
    lane,
    lane_sum,
    load,
    pair,
    plus,
    power,
    real,
    reals,
    store,
)

RIDGE = 1e-4  # Added to the squared length of each atom, so that near copies of a chosen atom do not divide by zero.
DAMPING = 0.03  # Atoms are nearly alike at the lowest frequencies, where an undamped fit would be wild.
OWN_SPECTRUM = 0.1  # The share of a tube's own spectrum in its prior, for events unlike the rest of the window.
LEAST_SIGNAL = 0.1  # The share of a tube's energy that counts as signal, however strong the noise.

_BATCH = 4  # Patches that share each reading of the dictionary.


@inner
def _in_lanes(values: np.ndarray) -> Lanes:
    """Complex (i, j, n) as (groups of n, i, j)."""
    result = complexes((-(-values.shape[2] // WIDTH), values.shape[0], values.shape[1]))
    for g in range(result.shape[0]):
        for i in range(result.shape[1]):
            for j in range(result.shape[2]):
                result[g, i, j] = load(values, (i, j, g * WIDTH))
    return result


@inner
def _list_dead(live: np.ndarray, p: int, dead: np.ndarray) -> int:
    missing = 0
    for i in range(live.shape[1]):
        if not live[p, i]:
            dead[missing] = i
            missing += 1
    return missing


@inner
def _taken(support: np.ndarray, p: int) -> int:
    taken = 0
    while taken < support.shape[1] and support[p, taken] >= 0:
        taken += 1
    return taken


@inner
def _correlate(atoms: Lanes, batch: np.ndarray, correlations: Lanes) -> None:
    groups, frequencies, traces = atoms.shape
    for f in range(frequencies):
        for g in range(groups):
            a = b = c = d = pair(0.0, 0.0)
            for i in range(traces):
                atom = conj(atoms[g, f, i])
                a = plus(a, atom, batch[0, i, f])
                b = plus(b, atom, batch[1, i, f])
                c = plus(c, atom, batch[2, i, f])
                d = plus(d, atom, batch[3, i, f])
            correlations[0, g, f], correlations[1, g, f], correlations[2, g, f], correlations[3, g, f] = a, b, c, d


@compiled
def pursue(
    dictionary: np.ndarray,
    gram: np.ndarray,
    spectra: np.ndarray,
    places: np.ndarray,
    live: np.ndarray,
    coherence: np.ndarray,
    enough: np.ndarray,
    support: np.ndarray,
    lefts: np.ndarray,
    chosen: np.ndarray,
) -> None:
    """See `pursuit.pursue`. It fills `support` (of -1), `lefts` (of 0), and the `chosen` atoms' correlations."""
    (frequencies, traces, count), (patches, most) = dictionary.shape, support.shape
    atoms, products = _in_lanes(dictionary), _in_lanes(gram)
    groups = len(atoms)
    batch = np.empty((_BATCH, traces, -(-frequencies // WIDTH) * WIDTH), np.complex64)
    initial, basis = complexes((_BATCH, groups, frequencies)), complexes((groups, frequencies, most))
    correlations, lengths = complexes((groups, frequencies)), reals((groups, frequencies))
    gains, dead = np.empty(groups * WIDTH, np.float32), np.empty(traces, np.int64)

    for p in range(patches):
        b = p % _BATCH
        if b == 0:
            for q in range(p, p + _BATCH):
                energy = real(0.0)
                for i in range(traces):
                    for f in range(0, frequencies, WIDTH):
                        tube = load(spectra, (places[q, i], f)) if q < patches and live[q, i] else pair(0.0, 0.0)
                        store(batch, (q - p, i, f), tube)
                        energy += power(tube)
                if q < patches:
                    lefts[q, 0] = lane_sum(energy)
            _correlate(atoms, batch, initial)
        missing = _list_dead(live, p, dead)
        if missing == traces:
            continue
        for g in range(groups):
            for f in range(frequencies):
                length = real(1 + RIDGE)
                for j in range(missing):
                    length -= power(atoms[g, f, dead[j]])
                correlations[g, f], lengths[g, f] = initial[b, g, f], at_least(length, RIDGE)

        for step in range(most):
            for g in range(groups):
                energy = real(0.0)
                for f in range(frequencies):
                    energy += power(correlations[g, f]) / lengths[g, f]
                store(gains, (g * WIDTH,), energy)
            for earlier in range(step):
                gains[support[p, earlier]] = 0
            best, gain = 0, gains[0]
            for k in range(count):
                if gains[k] > gain:
                    best, gain = k, gains[k]
            left, freedom = lefts[p, step], traces - missing - step
            if not (gain > coherence[freedom] * left and left > enough[p] * freedom):
                break
            support[p, step], lefts[p, step + 1] = best, max(left - gain, np.float32(0))
            own, slot = best // WIDTH, best % WIDTH
            for f in range(frequencies):
                chosen[p, step, f] = complex_lane(initial[b, own, f], slot)
            # Gram-Schmidt: `basis` holds the products of each orthonormal direction with every atom.
            for f in range(frequencies if step + 1 < most else 0):
                scale = np.float32(1) / np.sqrt(lane(lengths[own, f], slot))
                along = -complex_lane(correlations[own, f], slot) * scale
                for g in range(groups):
                    row = products[g, f, best]
                    for j in range(missing):
                        row = plus(row, conj(atoms[g, f, dead[j]]), -dictionary[f, dead[j], best])
                    for earlier in range(step):
                        share = complex_lane(basis[own, f, earlier], slot)
                        row = plus(row, basis[g, f, earlier], complex(-share.real, share.imag))
                    row = basis[g, f, step] = row * scale
                    correlations[g, f] = plus(correlations[g, f], row, along)
                    lengths[g, f] = at_least(lengths[g, f] - power(row), RIDGE)


@compiled
def fit(
    dictionary: np.ndarray,
    gram: np.ndarray,
    live: np.ndarray,
    support: np.ndarray,
    correlations: np.ndarray,
    noise: np.ndarray,
    signal: np.ndarray,
    levels: np.ndarray,
    tubes: np.ndarray,
) -> None:
    """See `pursuit.fit`. With no `levels` there is no Wiener fit. It leaves `tubes` alone past a patch's last atom."""
    atoms, products = _in_lanes(dictionary), _in_lanes(gram)
    groups, (patches, most) = len(atoms), support.shape
    # The upper triangle of each Hermitian system, with its right side as the last column.
    system, factors = complexes((groups, most, most + 1)), complexes((groups, most, most + 1))
    damping, dead = reals((groups, most)), np.empty(live.shape[1], np.int64)

    for p in range(patches):
        taken, missing = _taken(support, p), _list_dead(live, p, dead)
        for g in range(groups):
            for a in range(taken):
                system[g, a, taken], damping[g, a] = load(correlations, (p, a, g * WIDTH)), real(DAMPING)
                for b in range(a, taken):
                    first, second, lost = support[p, a], support[p, b], pair(0.0, 0.0)
                    for j in range(missing):
                        lost = plus(lost, conj(atoms[g, first, dead[j]]), atoms[g, second, dead[j]])
                    system[g, a, b] = products[g, second, first] - lost
        for again in range(2 if len(levels) else 1):
            for a in range(taken if again else 0):
                own, noisy = real(0.0), real(0.0)
                for g in range(groups):
                    own += power(factors[g, a, taken])
                    noisy += load(noise, (g * WIDTH,)) * levels[p]
                energy = max(lane_sum(own - noisy), np.float32(LEAST_SIGNAL) * lane_sum(own))
                for g in range(groups):
                    usual = load(signal, (g * WIDTH,)) * energy
                    expected = usual + OWN_SPECTRUM * (power(factors[g, a, taken]) - usual)
                    damping[g, a] = load(noise, (g * WIDTH,)) * levels[p] / at_least(expected, 1e-12) + RIDGE
            _solve(system, damping, taken, factors)
        for a in range(taken):
            for g in range(groups):
                store(tubes, (p, a, g * WIDTH), factors[g, a, taken])


@inner
def _solve(system: Lanes, damping: Lanes, size: int, factors: Lanes) -> None:
    """Gaussian elimination. It leaves the solution in column `size` of `factors`, and uses `damping` up."""
    for g in range(len(system)):
        for a in range(size):
            for b in range(a, size + 1):
                known = pair(0.0, 0.0)
                for c in range(a):
                    known = plus(known, conj(factors[g, c, a]) * damping[g, c], factors[g, c, b])
                factors[g, a, b] = system[g, a, b] - known
            damping[g, a] = 1.0 / (at_least(factors[g, a, a].real, 0.0) + damping[g, a])
        for a in range(size - 1, -1, -1):
            known = pair(0.0, 0.0)
            for b in range(a + 1, size):
                known = plus(known, factors[g, a, b], factors[g, b, size])
            factors[g, a, size] = (factors[g, a, size] - known) * damping[g, a]


@inner
def _rebuild(atoms: Lanes, support: np.ndarray, tubes: np.ndarray, p: int, model: Lanes) -> None:
    """The patch that the tubes make, into `model`, which is (groups, traces)."""
    groups, traces = model.shape
    for g in range(groups):
        for i in range(traces):
            model[g, i] = pair(0.0, 0.0)
        for a in range(_taken(support, p)):
            k, tube = support[p, a], load(tubes, (p, a, g * WIDTH))
            for i in range(traces):
                model[g, i] = plus(model[g, i], tube, atoms[g, k, i])


@compiled
def overlap_add(
    dictionary: np.ndarray,
    places: np.ndarray,
    support: np.ndarray,
    tubes: np.ndarray,
    weights: np.ndarray,
    taper: np.ndarray,
    sums: np.ndarray,
    totals: np.ndarray,
) -> None:
    """See `pursuit.overlap_add`."""
    atoms = _in_lanes(dictionary)
    model = complexes((len(atoms), places.shape[1]))
    for p in range(len(support)):
        for i in range(places.shape[1]):
            totals[places[p, i]] += weights[p] * taper[i]
        if support[p, 0] >= 0:
            _rebuild(atoms, support, tubes, p, model)
            for g in range(len(atoms)):
                for i in range(places.shape[1]):
                    at = (places[p, i], g * WIDTH)
                    store(sums, at, load(sums, at) + model[g, i] * (weights[p] * taper[i]))


@compiled
def misfit(
    dictionary: np.ndarray,
    spectra: np.ndarray,
    places: np.ndarray,
    support: np.ndarray,
    tubes: np.ndarray,
    judged: np.ndarray,
) -> float:
    """See `pursuit.misfits`."""
    atoms, total = _in_lanes(dictionary), 0.0
    model = complexes((len(atoms), places.shape[1]))
    for p in range(len(support)):
        _rebuild(atoms, support, tubes, p, model)
        energy = real(0.0)
        for i in range(places.shape[1]):
            for g in range(len(atoms) if judged[p, i] else 0):
                energy += power(load(spectra, (places[p, i], g * WIDTH)) - model[g, i])
        total += lane_sum(energy)
    return total


@compiled
def add_moments(
    dictionary: np.ndarray,
    spectra: np.ndarray,
    places: np.ndarray,
    live: np.ndarray,
    support: np.ndarray,
    tubes: np.ndarray,
    weights: np.ndarray,
    moments: np.ndarray,
) -> None:
    """See `pursuit.moments`. `moments` is (atoms, traces and then atoms, frequencies)."""
    atoms, sums = _in_lanes(dictionary), _in_lanes(moments)
    groups, traces = len(atoms), places.shape[1]
    patch, dead = complexes((groups, traces)), np.empty(traces, np.int64)
    for p in range(len(support)):
        taken = _taken(support, p)
        if _list_dead(live, p, dead):
            _rebuild(atoms, support, tubes, p, patch)
        for g in range(groups if taken else 0):
            for i in range(traces):
                if live[p, i]:
                    patch[g, i] = load(spectra, (places[p, i], g * WIDTH))
            for a in range(taken):
                k, weighted = support[p, a], conj(load(tubes, (p, a, g * WIDTH))) * weights[p]
                for i in range(traces):
                    sums[g, k, i] = plus(sums[g, k, i], weighted, patch[g, i])
                for b in range(taken):
                    other = traces + support[p, b]
                    sums[g, k, other] = plus(sums[g, k, other], weighted, load(tubes, (p, b, g * WIDTH)))
    for g in range(groups):
        for k in range(sums.shape[1]):
            for i in range(sums.shape[2]):
                store(moments, (k, i, g * WIDTH), sums[g, k, i])
