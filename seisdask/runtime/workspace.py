"""Where an unfinished job keeps its work: the folder `<output>.partial` beside each output.

claims/<id>.json           who is writing this output
job-v3-<key>/              the work of one job; the key covers its input and all its settings
    blocks-<m>/<i.j.k>     marks a block of output m as written
    output-<m>/            output m, before it appears
    committed-<m>          the stamp of output m, once it has appeared
    stage-<name>/          one method of the job, or another array that several tasks read
        estimates.json
        blocks.json        the sizes of the blocks that it writes, along each axis
        margins/<i.j.k>    what a tile adds to its neighbours' blocks, until they are written
        tiles/<i.j.k>      the rest of a tile, if it finished before its neighbours' margins were there
        tallies/<i.j.k>    that tile's counts
        store/<i.j.k>      a chunk of its result, until the steps that read it have finished
        stored/<i.j.k>     marks that chunk as written
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from seisdask.core.errors import SeisdaskError
from seisdask.io.folder import Folder
from seisdask.runtime.claim import Claim

FORMAT_VERSION = 3  # Work in any other format is never resumed.
_JOB = f"job-v{FORMAT_VERSION}-"

log = logging.getLogger("seisdask")


class Workspace:
    def __init__(self, outputs: Sequence[str], key: str) -> None:
        self._roots = [Folder.at(output.rstrip("/").replace("{name}", "_") + ".partial") for output in outputs]
        if len(set(self._roots)) < len(self._roots):
            raise SeisdaskError(f"Two outputs are the same file ({', '.join(outputs)}). Give each its own name.")
        self._claims = [Claim(root / "claims", output) for root, output in zip(self._roots, outputs, strict=True)]
        self._job = _JOB + key
        self.worth_keeping = False

    def folder(self, output: int = 0) -> Folder:
        """This job's folder beside one of its outputs."""
        return self._roots[output] / self._job

    def holds_work(self) -> bool:
        return any(name.startswith(_JOB) for name in self._roots[0].names())

    def confirm(self) -> None:
        for claim in self._claims:
            claim.confirm()

    @contextmanager
    def claimed(self, drop_other_jobs: bool = True) -> Iterator["Workspace"]:
        """Hold the outputs. The work is deleted at the end, unless the job fails with something to resume."""
        with ExitStack() as stack:
            for root, claim in zip(self._roots, self._claims, strict=True):
                stack.callback(root.remove_if_empty)
                claim.take()
                stack.callback(_quietly, claim.release)
            self.worth_keeping = self._job in self._roots[0].names()
            if drop_other_jobs:
                self._drop_other_jobs()
            try:
                yield self
            except BaseException:
                if not self.worth_keeping:
                    _quietly(self._remove)
                raise
            self._remove()

    def _drop_other_jobs(self) -> None:
        for root in self._roots:
            for name in root.names() - {self._job}:
                if name.startswith("job-v"):
                    log.info(
                        "The input, the settings or seisdask changed since the unfinished run in %s: starting again.",
                        root.url,
                    )
                    (root / name).remove_all()

    def _remove(self) -> None:
        self.confirm()
        for output in range(len(self._roots)):
            self.folder(output).remove_all()


def _quietly(tidy: Callable[[], None]) -> None:
    """Tidying up after a failure must not hide the failure."""
    with suppress(Exception):
        tidy()
