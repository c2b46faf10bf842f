"""Map positions: which header fields hold them, and where the missing traces would lie."""

import numpy as np

from seisdask.io.geometry.scan import Scan
from seisdask.io.segy import fields as f

MAX_FITTED = 100_000


def position_fields(scan: Scan, taken: list[f.Field]) -> tuple[str, ...]:
    """Whose positions give a trace's: the CDP's, or else the mean of the source's and the receiver's."""

    def usable(owner: str) -> bool:
        names = (f"{owner}_x", f"{owner}_y")
        clash = any(f.share_bytes(f.POSITIONS[name], key) for name in names for key in taken)
        return not clash and any(map(scan.has_position, names))

    # Seismic Unix has other uses for bytes 181-188, which there hold floats.
    floats = scan.files[0].is_su and not scan.varies(f.POSITIONS["cdp_x"]) and not scan.varies(f.POSITIONS["cdp_y"])
    if usable("cdp") and not floats:
        return ("cdp",)
    return tuple(owner for owner in ("source", "receiver") if usable(owner))


def filled(values: np.ndarray, axes: list[np.ndarray], by_row: bool = False) -> np.ndarray:
    """`values` with each NaN replaced from the rest: by interpolation on a line, by an affine map on a grid.

    With `by_row`, each row keeps its own mean departure from the map, as the shots of a crooked line do.
    """
    missing = np.isnan(values)
    if not missing.any() or missing.all():
        return values
    known = np.flatnonzero(~missing)
    known = known[:: -(-known.size // MAX_FITTED)]
    places = np.column_stack([a[i] for a, i in zip(axes, np.unravel_index(known, values.shape), strict=True)])
    centre, level = places.mean(axis=0), values.flat[known].mean()
    slopes = np.linalg.lstsq(places - centre, values.flat[known] - level, rcond=None)[0]
    fit = level + sum(np.ix_(*(s * (a - c) for s, a, c in zip(slopes, axes, centre, strict=True))))
    if values.ndim == 1:
        index = np.arange(values.size)
        fit = fit + np.interp(index, index[~missing], (values - fit)[~missing])
    elif by_row:
        fit = fit + (np.nansum(values - fit, axis=1) / np.maximum((~missing).sum(axis=1), 1))[:, None]
    return np.where(missing, fit, values)
