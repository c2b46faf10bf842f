"""The commands that look at a survey and copy it: `info` and `convert`."""

import json
import math
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

from seisdask.cli import options
from seisdask.core.errors import printable


def info(
    inputs: options.Inputs,
    as_json: Annotated[bool, Option("--json", help="Print the facts as JSON.")] = False,
    text: Annotated[bool, Option("--text", help="Print the textual header too.")] = False,
    inline_byte: options.InlineByte = None,
    crossline_byte: options.CrosslineByte = None,
    sample_format: options.SampleFormat = None,
    duplicates: options.Duplicates = None,
    sample_interval: options.SampleInterval = None,
    first_sample: options.FirstSample = None,
    vertical: options.Vertical = None,
) -> None:
    """Show a survey's geometry, fold and amplitudes, and what was inferred about it."""
    from seisdask.io.read.summary import summarise

    facts = summarise(options.open_input(locals()))
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for label, value in _rows(facts):
        print(printable(f"{label:<13}{value}"))
    if text:
        print("", *facts["text"] or ["There is no textual header."], sep="\n")


def convert(
    inputs: options.Inputs,
    output: options.Output,
    region: options.RegionFlag = None,
    overwrite: options.Overwrite = False,
    inline_byte: options.InlineByte = None,
    crossline_byte: options.CrosslineByte = None,
    sample_format: options.SampleFormat = None,
    duplicates: options.Duplicates = None,
    sample_interval: options.SampleInterval = None,
    first_sample: options.FirstSample = None,
    vertical: options.Vertical = None,
    output_format: options.OutputFormat = None,
    output_inline_byte: options.OutputInlineByte = None,
    output_crossline_byte: options.OutputCrosslineByte = None,
) -> None:
    """Copy a survey, or a region of it, between SEG-Y, SU and Zarr, with all its headers."""
    from seisdask.core.survey import sizes_text
    from seisdask.runtime.saving import save

    survey = options.open_input(locals())
    save(
        survey,
        output,
        overwrite=overwrite,
        sample_format=output_format,
        inline_byte=output_inline_byte,
        crossline_byte=output_crossline_byte,
    )
    print(printable(f"Wrote {output}: {sizes_text(survey)}."))


def _rows(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    files = facts["files"]
    yield "Survey", files[0] + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    stored = f", {facts['sample_format']} samples, {facts['byte_order']}-endian" if facts["byte_order"] else ""
    yield "Format", facts["format"] + stored
    for (dim, axis), size in zip(facts["axes"].items(), facts["shape"], strict=True):
        unit = " ms" if dim == "time" else ""
        step = f" by {axis['step']:g}{unit}" if axis["step"] else ", unevenly" if size > 1 else ""
        byte = f", from byte {facts['header_bytes'][dim]}" if dim in facts["header_bytes"] else ""
        yield dim, f"{_number(axis['first'])} to {_number(axis['last'])}{unit}{step} ({size:,}){byte}"

    cells = math.prod(facts["shape"][:-1])
    traces, live = facts["traces"], facts["live_traces"]
    counts = [
        f"{live:,} live ({100 * live / cells:.1f}% of the grid)",
        f"{traces - live:,} dead",
        f"{cells - traces:,} absent",
    ]
    filled = f"; {facts['interpolated_traces']:,} are interpolated" if facts["interpolated_traces"] else ""
    yield "Traces", ", ".join(counts) + filled
    fold = facts["fold"]
    yield (
        "Fold",
        str(fold["max"]) if fold["min"] == fold["max"] else "{min} to {max}, mean {mean:.1f}".format(**fold),
    )
    if facts["map"]:
        yield "Map", "x {:.1f} to {:.1f}, y {:.1f} to {:.1f}".format(*facts["map"]["x"], *facts["map"]["y"])
        for dim, step in facts["map"]["steps"].items():
            yield (
                "",
                f"{step['spacing']:.2f} from one {dim} to the next, towards {step['azimuth']:.1f} degrees",
            )

    amplitude = facts["amplitude"]
    sampled = f" (in the {amplitude['share_read']:.1%} that was read)" if amplitude["share_read"] < 1 else ""
    extent = (
        "no live samples" if amplitude["rms"] is None else "{min:.6g} to {max:.6g}, RMS {rms:.6g}".format(**amplitude)
    )
    yield "Amplitude", extent + sampled
    if amplitude["first_not_finite"]:
        place = ", ".join(f"{dim} {_number(value)}" for dim, value in amplitude["first_not_finite"].items())
        count = f"{amplitude['nan_samples']:,} NaN and {amplitude['infinite_samples']:,} infinite samples"
        yield "Not finite", f"{count}, the first at {place}. Processing treats them as missing."
    for label, lines in (("Inferred", facts["notes"]), ("History", facts["history"])):
        for index, line in enumerate(lines):
            yield "" if index else label, line


def _number(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
