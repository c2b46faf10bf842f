"""The deep image prior: a convolutional network, fitted to one noisy cube from a fixed random input.

It learns smooth structure before noise, so it denoises only while it is stopped early. The cube's sections are
the channels of one image, since 3D convolutions are too slow on a CPU.

References
----------
Ulyanov, Vedaldi and Lempitsky (2018). Deep image prior.
"""

import itertools

import numpy as np

_CHANNELS = (16, 32, 32)  # At full size, and after each halving.
_RATE = 0.01
_INPUT_JITTER = 1 / 30
_MEMORY = 0.95  # Of the running mean of the outputs, which is the result.


def deep_image_prior(noisy: np.ndarray, steps: int, seed: int = 0) -> np.ndarray:
    """For a cube of at least 5 samples a side."""
    import torch
    from torch import nn

    def block(into: int, out: int, stride: int = 1) -> list[nn.Module]:
        return [nn.Conv2d(into, out, 3, stride, padding=1), nn.BatchNorm2d(out), nn.LeakyReLU(0.2)]

    device = "cuda" if torch.cuda.is_available() else "cpu"
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        down, up, shape = [], [nn.Conv2d(_CHANNELS[0], len(noisy), 1)], noisy.shape[1:]
        for fine, coarse in itertools.pairwise(_CHANNELS):
            down += block(fine, coarse, stride=2)
            up = [nn.Upsample(shape, mode="bilinear"), *block(coarse, fine), *up]
            shape = tuple((length + 1) // 2 for length in shape)
        network = nn.Sequential(*down, *up).to(device)
        code = torch.randn(1, _CHANNELS[0], *noisy.shape[1:], device=device)
        target = torch.tensor(noisy / noisy.std(), dtype=torch.float32, device=device)
        adam, mean = torch.optim.Adam(network.parameters(), _RATE), torch.zeros_like(target)
        for _ in range(steps):
            output = network(code + _INPUT_JITTER * torch.randn_like(code))[0]
            adam.zero_grad()
            (output - target).square().mean().backward()
            adam.step()
            mean = mean.lerp(output.detach(), 1 - _MEMORY)
    return mean.cpu().numpy() * noisy.std() / (1 - _MEMORY**steps)
