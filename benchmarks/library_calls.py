"""Times and counts a kernel's calls to BLAS, LAPACK and FFT routines.

Run as `python -m benchmarks.library_calls METHOD CASE SECONDS`, in a process of its own: Python offers no hook for
`a @ b`, so the package is loaded with each of those rewritten as a call.
"""

import ast
import builtins
import json
import math
import operator
import sys
import time
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import SourceFileLoader
from typing import Any

import numpy as np

PRODUCTS, FFT, LAPACK = KINDS = ("Matrix products", "FFT", "LAPACK")
_TRANSFORMS = ("fft", "ifft", "rfft", "irfft", "fftn", "ifftn", "rfftn", "irfftn", "dct", "idct", "dctn", "idctn")
_SOLVERS = ("eigh", "eigvalsh", "eigh_tridiagonal", "svd", "qr", "solve", "inv", "pinv", "lstsq", "cholesky")


class Meter:
    """Seconds in each kind of call and in the kernel, and float32 operations in the calls that have a count."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self.operations: Counter[str] = Counter()
        self._in_kernel = self._in_call = False

    def kernel(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*args: Any) -> Any:
            self._in_kernel, start = True, time.perf_counter()
            result = function(*args)
            self.seconds["kernel"] += time.perf_counter() - start
            self._in_kernel = False
            return result

        return timed

    def call(self, kind: str, function: Callable[..., Any], count: Callable[..., float] | None = None) -> Any:
        def timed(*args: Any, **keywords: Any) -> Any:
            if self._in_call or not self._in_kernel:
                return function(*args, **keywords)
            self._in_call, start = True, time.perf_counter()
            try:
                result = function(*args, **keywords)
            finally:
                self._in_call, end = False, time.perf_counter()
            self.seconds[kind] += end - start
            self.operations[kind] += count(result, *args, **keywords) if count else 0
            self.seconds["kernel"] -= time.perf_counter() - end
            return result

        return timed


def _weights(array: Any) -> tuple[bool, int]:
    """Whether an array is complex, and 2 if it is in double precision."""
    return "complex" in str(array.dtype), 2 if str(array.dtype).endswith(("float64", "complex128")) else 1


def product_operations(result: Any, left: Any, right: Any, **_: Any) -> float:
    is_complex, precision = _weights(result)
    return 2 * math.prod(result.shape) * left.shape[-1] * (4 if is_complex else 1) * precision


def _gram_operations(result: Any, factor: float, matrix: Any, **_: Any) -> float:
    return 4 * matrix.size * len(result)


def transform_operations(name: str) -> Callable[..., float]:
    """The usual `5 n log2 n` for complex values, and half of that for real ones."""

    def count(result: Any, values: Any, *args: Any, **keywords: Any) -> float:
        signal = result if name.startswith("i") or not name.startswith("r") else values
        axes = next((keywords[key] for key in ("axes", "axis", "dim") if keywords.get(key) is not None), None)
        place = 2 if "dct" in name else 1
        axes = args[place] if axes is None and len(args) > place else axes
        axes = (range(signal.ndim) if name.endswith("n") else -1) if axes is None else axes
        length = math.prod(signal.shape[axis] for axis in np.atleast_1d(axes).tolist())
        is_complex, precision = _weights(signal)
        return (5 if is_complex else 2.5) * math.prod(signal.shape) * math.log2(length) * precision

    return count


class _ProductsAsCalls(ast.NodeTransformer):
    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        compiled = any(word in ast.unparse(each) for each in node.decorator_list for word in ("jit", "compiled"))
        return node if compiled else self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        return ast.copy_location(ast.Call(ast.Name("_metered_product", ast.Load()), [node.left, node.right], []), node)


def _install(meter: Meter) -> None:
    """Must run before the package is imported."""

    def wrap(module_name: str, names: Any, kind: str, count: Callable[[str], Any] = lambda name: None) -> None:
        module = import_module(module_name)
        for name in names:
            if callable(function := getattr(module, name, None)):
                setattr(module, name, meter.call(kind, function, count(name)))

    for name in ("numba", "dask.array"):  # They must see NumPy's own functions as they load.
        import_module(name)
    for library in ("numpy", "scipy"):
        wrap(f"{library}.fft", _TRANSFORMS, FFT, transform_operations)
        wrap(f"{library}.linalg", _SOLVERS, LAPACK)
        wrap(library, ["matmul"], PRODUCTS, lambda name: product_operations)
    lapack = vars(import_module("scipy.linalg.lapack"))
    wrap("scipy.linalg.lapack", [name for name, each in lapack.items() if type(each).__name__ == "fortran"], LAPACK)
    wrap("scipy.linalg.blas", ["cherk"], PRODUCTS, lambda name: _gram_operations)
    vars(builtins)["_metered_product"] = meter.call(PRODUCTS, operator.matmul, product_operations)

    usual = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> Any:
        if not name.startswith("seisdask."):
            return usual(loader, name)
        tree = _ProductsAsCalls().visit(ast.parse(loader.get_data(loader.path)))
        return compile(ast.fix_missing_locations(tree), loader.path, "exec")

    SourceFileLoader.get_code = get_code


def main(method: str, case_text: str, seconds: str) -> None:
    meter = Meter()
    _install(
        meter,
    )
    import dask

    import seisdask as sd
    from seisdask.engine.tile_work import TileWork
    from tests.shared import load_cases

    case = eval(case_text, vars(load_cases()))
    dask.config.set(scheduler="synchronous")
    sd.denoise(case.noisy, method, dt_ms=1000 * case.dt)  # To compile and load.
    TileWork._kernel = meter.kernel(TileWork._kernel)
    while meter.seconds["kernel"] < float(seconds):
        sd.denoise(case.noisy, method, dt_ms=1000 * case.dt)
    print(json.dumps({"seconds": meter.seconds, "operations": meter.operations}))


if __name__ == "__main__":
    main(*sys.argv[1:])
