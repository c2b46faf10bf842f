"""STISR as printed: sine networks and a stacked core, every parameter trained by Adam in torch.

    X = (G x1 A x2 B x3 C) x1 fx(vx) x2 fy(vy) x3 fz(vz)          (9)
    minimise |Y - X - E|^2 + gamma1 |E|_1 + gamma2 TV(X)          (10)

docs/design/published.md lists what we chose where the paper is silent.

References
----------
Wang, Liu, Sacchi, Wang, Meng and Chen (2026). STISR: a stacked Tucker implicit seismic reparameterization framework
for 3D seismic data denoising. Petroleum Science, doi:10.1016/j.petsci.2026.03.048. Equation numbers are this paper's.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from seisdask.core.method import Window
from seisdask.ops.arrays import Array
from seisdask.ops.extents import count_live_traces, whole_or_usual
from seisdask.ops.unit_peak import AtUnitPeak

_FEWEST_TRACES = 8
_FEWEST_SAMPLES = 8
_WIDTH = 300  # Units in a hidden layer: the side of the paper's cube.


class StisrPublished(AtUnitPeak):
    """The algorithm of `stisr` as its paper prints it, for comparison. It needs torch, and is far slower."""

    name: ClassVar[str] = "stisr-published"
    space_axes: ClassVar[tuple[int, int]] = (2, 2)
    library: ClassVar[str] = "torch"
    working_copies: ClassVar[float] = 20.0

    R: int = Field(default=20, ge=2, le=200)
    """The rank of the core C along each axis. That of G is half of it."""
    gamma1: float = Field(default=0.11, gt=0, le=1e6)
    """The residual beyond which noise is erratic."""
    gamma2: float = Field(default=1.8e-5, ge=0, le=10)
    """The weight of the total variation."""
    omega0: float = Field(default=2.0, gt=0, le=100)
    """The factor on the frequencies of each network's first layer."""
    eta: float = Field(default=1e-4, gt=0, le=1e-2)
    """Adam's learning rate."""
    weight_decay: float = Field(default=1.0, ge=0, le=100)
    """Adam's weight decay."""
    iterations: int = Field(default=3001, ge=1, le=20000)
    """Adam's steps. The last is the result."""
    tv_time: bool = True
    """Whether the total variation includes time, as in equation 11. Equation 12 leaves one axis out."""
    stacked: bool = True
    """Whether the core is decomposed again. Without that, this is the paper's Tucker-INR."""
    inr: bool = True
    """Whether the factors come from networks. If not they are free matrices, as in Figure 12."""

    def apply(self, window: Window) -> Array | None:
        if window.data.shape[-1] < _FEWEST_SAMPLES or count_live_traces(window.live) < _FEWEST_TRACES:
            return None
        unit = self.unit(window)
        (x,) = deque(self.iterates(window.data / unit, window.live, window.seed), maxlen=1)
        return unit * x

    def iterates(self, y: Array, live: Array, seed: int = 0) -> Iterator[Array]:
        """X at each step, for torch tensors, on their device."""
        import torch

        rng, parameters = np.random.default_rng(seed), []

        def uniform(bound: float, *shape: int) -> Array:
            values = rng.uniform(-bound, bound, shape)
            parameters.append(torch.tensor(values, dtype=y.dtype, device=y.device, requires_grad=True))
            return parameters[-1]

        def network() -> list[tuple[Array, Array]]:
            layers = (1, _WIDTH, 1.0), (_WIDTH, _WIDTH, (6 / _WIDTH) ** 0.5), (_WIDTH, self.R, _WIDTH**-0.5)
            return [(uniform(bound, out, into), uniform(into**-0.5, out)) for into, out, bound in layers]

        networks = [network() for _ in y.shape] if self.inr else []
        free = [] if self.inr else [uniform(1.0, n, self.R) for n in y.shape]
        coordinates = [torch.arange(1, n + 1, dtype=y.dtype, device=y.device) for n in y.shape]
        inner = self.R // 2 if self.stacked else self.R
        g = uniform(self.R**-0.5, *[inner] * y.ndim)
        abc = [uniform(self.R**-0.5, self.R, inner) for _ in y.shape] if self.stacked else []

        adam = torch.optim.Adam(parameters, lr=self.eta, weight_decay=self.weight_decay)
        e, tv_axes = torch.zeros_like(y), range(y.ndim if self.tv_time else y.ndim - 1)
        for _ in range(self.iterations):
            factors = free or [sine_network(v, f, self.omega0) for v, f in zip(coordinates, networks, strict=True)]
            x = tucker_product(tucker_product(g, abc), factors)  # Equations 8 and 9.
            adam.zero_grad()
            ((live * (y - x - e)).square().sum() + self.gamma2 * total_variation(x, tv_axes)).backward()  # Eq. 13a.
            adam.step()  # Equation 14.
            e = soft_threshold(y - x.detach(), self.gamma1)  # Equation 16.
            yield x.detach()

    def default_window(self, shape: tuple[int, ...], dt_ms: float) -> tuple[int, ...]:
        return whole_or_usual(shape, (160,) * len(shape), slack=1.25)


def tucker_product(core: Array, factors: Sequence[Array]) -> Array:
    """Equation 5."""
    for factor in factors:
        core = core.movedim(0, -1) @ factor.T
    return core


def total_variation(volume: Array, axes: Iterable[int]) -> Array:
    """Equations 11 and 12."""
    return sum(volume.diff(dim=axis).abs().sum() for axis in axes)


def soft_threshold(values: Array, threshold: float) -> Array:
    """Equation 17."""
    return values - values.clamp(-threshold, threshold)


def sine_network(coordinates: Array, layers: Sequence[tuple[Array, Array]], omega0: float) -> Array:
    """Equations 19 and 20. `layers` holds a weight matrix and a bias for each layer."""
    (weights, bias), *hidden, (last_weights, last_bias) = layers
    units = (omega0 * (coordinates[:, None] @ weights.T + bias)).sin()
    for weights, bias in hidden:
        units = (units @ weights.T + bias).sin()
    return units @ last_weights.T + last_bias
