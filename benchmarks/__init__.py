"""Measurements of quality, speed and memory. Run `python -m benchmarks --help`."""

# Each is a module with `run(quick) -> list[Table]`, in the order of the page.
SECTIONS = (
    "field",
    "peers",
    "tlsm",
    "rcpd",
    "stisr",
    "tsc_sac",
    "srna",
    "drr",
    "dip_steered",
    "shots",
    "auto",
    "amplitude",
    "verdict",
    "kernels",
    "whole_job",
    "files",
    "prestack",
    "scale",
    "gpu_counts",
    "gpu",
    "gpu_job",
    "client",
)
