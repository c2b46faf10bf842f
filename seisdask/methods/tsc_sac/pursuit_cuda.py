"""`pursuit.pursue` on a GPU. A block of threads has one patch, and each thread an atom at a few frequencies."""

import math

from numba import complex64, cuda, float32

from seisdask.methods.tsc_sac.patches import Patches
from seisdask.methods.tsc_sac.pursuit import Atoms, Pursuit
from seisdask.methods.tsc_sac.pursuit_loops import RIDGE
from seisdask.ops.arrays import Array, contiguous, namespace, zeros
from seisdask.ops.flat_cuda import split, squared
from seisdask.ops.fused import launch
from seisdask.ops.hermitian_cuda import scaled

SHARED_BYTES = 48 * 1024  # The most that a block can have.
_LANES, _MOST_ROWS = 32, 8  # A block's threads along atoms, and along frequencies.
_LARGE_BLOCKS = 512  # Those that share out the patches where their work is too large for shared memory.


def pursue(spectra: Array, patches: Patches, atoms: Atoms, most: int, coherence: Array, enough: Array) -> Pursuit:
    xp, shape = namespace(spectra), tuple(patches.live.shape[:2])
    _, frequencies, traces, count = atoms.by_frequency.shape
    found = Pursuit(
        zeros((*shape, most), spectra, xp.int64),
        zeros((*shape, most + 1), enough),
        zeros(shape, spectra, xp.int64),
        zeros(shape, enough),
        zeros((*shape, most, frequencies), spectra),
    )
    threads = min(count, _LANES), -(-frequencies // -(-frequencies // _MOST_ROWS))
    size = 1 + count + traces + math.prod(threads) + frequencies * (3 * count + max((most - 1) * count, traces))
    given = spectra, patches.places, patches.live, atoms.by_frequency, atoms.gram_by_frequency, coherence, enough
    given = *map(contiguous, given), *found
    if 8 * size <= SHARED_BYTES:
        launch(_pursue_in_shared, math.prod(shape), threads, *given, shared_bytes=8 * size)
    else:
        blocks = min(math.prod(shape), _LARGE_BLOCKS)
        launch(_pursue_in_global, blocks, threads, zeros((blocks, size), spectra), *given)
    return found


def _pursue_in_shared(
    spectra: Array,
    places: Array,
    live: Array,
    dictionary: Array,
    gram: Array,
    coherence: Array,
    enough: Array,
    support: Array,
    lefts: Array,
    live_traces: Array,
    variances: Array,
    chosen: Array,
) -> None:
    given = spectra, places, live, dictionary, gram, coherence, enough
    _pursue_patch(
        cuda.blockIdx.x, cuda.shared.array(0, complex64), given, (support, lefts, live_traces, variances, chosen)
    )


def _pursue_in_global(
    work: Array,
    spectra: Array,
    places: Array,
    live: Array,
    dictionary: Array,
    gram: Array,
    coherence: Array,
    enough: Array,
    support: Array,
    lefts: Array,
    live_traces: Array,
    variances: Array,
    chosen: Array,
) -> None:
    given = spectra, places, live, dictionary, gram, coherence, enough
    for number in range(cuda.blockIdx.x, live.shape[0] * live.shape[1], cuda.gridDim.x):
        _pursue_patch(number, work[cuda.blockIdx.x], given, (support, lefts, live_traces, variances, chosen))
        cuda.syncthreads()


@cuda.jit(device=True)
def _pursue_patch(number: int, work: Array, given: tuple[Array, ...], found: tuple[Array, ...]) -> None:
    """Algorithm 2. `work` is complex, so where two real figures go together they share an entry."""
    spectra, places, live, dictionary, gram, coherence, enough = given
    support, lefts, live_traces, variances, chosen = found
    (w, p), (_, frequencies, traces, count), most = split(number, live.shape[1]), dictionary.shape, support.shape[2]
    x, y, lanes, rows = cuda.threadIdx.x, cuda.threadIdx.y, cuda.blockDim.x, cuda.blockDim.y
    tubes, alive, plane = places[min(w, len(places) - 1), p], live[w, p], frequencies * count
    # Where each part of `work` starts. Entry 0 holds the atom to take.
    gains, gaps, partial = 1, 1 + count, 1 + count + traces
    initial = partial + lanes * rows
    current, lengths, basis = initial + plane, initial + 2 * plane, initial + 3 * plane

    # The patch lies where the basis will.
    energy = missing = float32(0)
    for i in range(x, traces, lanes):
        for f in range(y, frequencies, rows):
            value = spectra[w, tubes[i], f] if alive[i] else complex64(0)
            work[basis + f * traces + i], energy = value, energy + squared(value)
        if y == 0 and not alive[i]:
            missing += float32(1)
    work[partial + y * lanes + x] = complex(energy, missing)
    cuda.syncthreads()
    if y == 0:
        for row in range(1, rows):
            work[partial + x] += work[partial + row * lanes + x]
        for k in range(x, count, lanes):
            work[gains + k] = 0
    cuda.syncthreads()
    total = complex64(0)
    for lane in range(lanes):
        total += work[partial + lane]
    left, dead, first = total.real, int(total.imag), x == 0 and y == 0
    if dead:
        listed = 0
        for i in range(traces if first else 0):
            if not alive[i]:
                work[gaps + listed], listed = i, listed + 1
        cuda.syncthreads()

    for f in range(y, frequencies, rows):
        for k in range(x, count, lanes):
            atom, patch = dictionary[w, f], work[basis + f * traces :]
            re, im, length = float32(0), float32(0), float32(1 + RIDGE)
            for i in range(traces):
                a, b = atom[i, k], patch[i]
                re, im = re + a.real * b.real + a.imag * b.imag, im + a.real * b.imag - a.imag * b.real
            for gap in range(dead):
                length -= squared(atom[int(work[gaps + gap].real), k])
            at, length = f * count + k, max(length, float32(RIDGE))
            work[initial + at] = work[current + at] = complex(re, im)
            work[lengths + at] = complex(length, (re * re + im * im) / length)  # And what the atom would remove.

    taken = 0
    if first:
        lefts[w, p, 0] = left
    for step in range(most):
        cuda.syncthreads()
        for k in range(y * lanes + x, count, rows * lanes):
            if work[gains + k].real >= 0:  # An atom that has been taken is marked by -1.
                gain = float32(0)
                for f in range(frequencies):
                    gain += work[lengths + f * count + k].imag
                work[gains + k] = gain
        cuda.syncthreads()
        if first:
            best, gain, freedom = 0, work[gains].real, traces - dead - step
            for k in range(1, count):  # Equation 13.
                if work[gains + k].real > gain:
                    best, gain = k, work[gains + k].real
            if freedom > 0 and gain > coherence[w, freedom] * left and left > enough[w, p] * float32(freedom):
                left, work[gains + best] = max(left - gain, float32(0)), -1
                work[0], support[w, p, step], lefts[w, p, step + 1] = best, best, left
            else:
                work[0] = -1
        cuda.syncthreads()
        best = int(work[0].real)
        if best < 0:
            break
        taken += 1
        for f in range(y * lanes + x, frequencies, rows * lanes):
            chosen[w, p, step, f] = work[initial + f * count + best]
        # Gram-Schmidt, equation 14: the basis holds the products of each orthonormal direction with every atom.
        for f in range(y, frequencies if taken < most else 0, rows):
            own = f * count + best
            scale = float32(1) / float32(math.sqrt(work[lengths + own].real))
            along = scaled(work[current + own], scale)
            for k in range(x, count, lanes):
                if k == best:  # Other threads are reading its entries, which need no update.
                    continue
                at, product = f * count + k, gram[w, f, best, k]
                for gap in range(dead):
                    trace = dictionary[w, f, int(work[gaps + gap].real)]
                    product -= trace[k].conjugate() * trace[best]
                for earlier in range(step):
                    direction = basis + earlier * plane
                    product -= work[direction + at] * work[direction + own].conjugate()
                product = scaled(product, scale)
                correlation = work[current + at] - product * along
                length = max(work[lengths + at].real - squared(product), float32(RIDGE))
                work[basis + step * plane + at], work[current + at] = product, correlation
                work[lengths + at] = complex(length, squared(correlation) / length)
    if first:
        for step in range(taken, most):
            support[w, p, step] = -1
        live_traces[w, p], variances[w, p] = traces - dead, left / float32(max(traces - dead - taken, 1))
