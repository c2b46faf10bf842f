"""STISR as printed (Wang and others, Petroleum Science, 2026): Adam on every parameter, in float64.

The paper gives no width, depth or first values for its networks. These have two hidden layers as wide as
their axis is long, and take sample numbers as coordinates.
"""

import numpy as np
import torch


def tucker_product(core, factors):
    """Equation 5."""
    for factor in factors:
        core = torch.tensordot(core, factor, dims=([0], [1]))
    return core


def total_variation(volume, axes):
    """Equations 11 and 12."""
    return sum(torch.diff(volume, dim=axis).abs().sum() for axis in axes)


def soft_threshold(values, threshold):
    """Equation 17."""
    return torch.sign(values) * torch.clamp(values.abs() - threshold, min=0)


def sine_network(coordinates, layers, omega):
    """Equations 19 and 20. `layers` holds a weight matrix and a bias for each layer."""
    (weights, bias), *hidden, (last_weights, last_bias) = layers
    units = torch.sin(omega * (coordinates[:, None] @ weights.T + bias))
    for weights, bias in hidden:
        units = torch.sin(units @ weights.T + bias)
    return units @ last_weights.T + last_bias


def iterates(noisy, rank=20, stacked=True, gamma1=0.11, gamma2=1.8e-5, decay=1.0, omega=2.0, rate=1e-4, steps=3001):
    """The signal after each step, for data whose signal peaks at about 1."""
    rng = np.random.default_rng(0)
    data = torch.tensor(noisy, dtype=torch.float64)
    parameters = []

    def uniform(bound, *shape):
        parameters.append(torch.tensor(rng.uniform(-bound, bound, shape), requires_grad=True))
        return parameters[-1]

    def layer(inputs, outputs, bound):
        return uniform(bound, outputs, inputs), uniform(inputs**-0.5, outputs)

    networks = [[layer(1, n, 1.0), layer(n, n, (6 / n) ** 0.5), layer(n, rank, n**-0.5)] for n in data.shape]
    coordinates = [torch.arange(1, n + 1, dtype=torch.float64) for n in data.shape]
    inner = rank // 2 if stacked else rank
    small_core = uniform(rank**-0.5, *[inner] * data.ndim)
    inner_factors = [uniform(rank**-0.5, rank, inner) for _ in data.shape] if stacked else []

    adam = torch.optim.Adam(parameters, lr=rate, weight_decay=decay)
    erratic = torch.zeros_like(data)
    for _ in range(steps):
        core = tucker_product(small_core, inner_factors)  # Equation 8.
        factors = [sine_network(v, layers, omega) for v, layers in zip(coordinates, networks, strict=True)]
        signal = tucker_product(core, factors)  # Equation 9.
        misfit = ((data - erratic - signal) ** 2).sum()
        adam.zero_grad()
        (misfit + gamma2 * total_variation(signal, range(data.ndim))).backward()  # Equation 13a.
        adam.step()  # Equation 14.
        erratic = soft_threshold(data - signal.detach(), gamma1)  # Equation 16.
        yield signal.detach().numpy()
