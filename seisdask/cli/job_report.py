"""The QC report that a job file asks for."""

from typing import TYPE_CHECKING

import xarray as xr

from seisdask.io import storage
from seisdask.io.write.segy_writer import NAME, names_for
from seisdask.jobs.spec import Job, Report

if TYPE_CHECKING:
    from seisdask.qc.metrics.verdict import Leakage


class JobReport:
    """Making one checks its settings and its path, before the job's work."""

    def __init__(self, job: Job, settings: Report) -> None:
        from seisdask.qc.display import Display
        from seisdask.qc.pages.page import require_free

        self._job, self._settings, self._inputs = job, settings, storage.expand(job.input.path)
        self._display = Display.of(settings.display)
        self.path = names_for(self._inputs[:1], settings.path)[0]
        self.found: Leakage | None = None
        require_free(self.path, settings.overwrite)

    @property
    def fails(self) -> bool:
        return self._settings.fail and self.found is not None and self.found.flagged

    def write(self, before: xr.DataArray) -> None:
        """On the result as it was written, which is what the client gets."""
        from seisdask.qc.pages.client_report import report
        from seisdask.qc.pair import open_result

        output = next(each for each in self._job.outputs if each.content == "result")
        reading = self._job.input.model_dump(exclude={"path", "region"})
        reading |= output.model_dump(include={"inline_byte", "crossline_byte"}, exclude_none=True)
        paths = names_for(self._inputs, output.path) if NAME in output.path else [output.path]
        keywords = self._settings.model_dump(exclude={"path", "display", "fail"})
        self.found = report(before, open_result(before, paths, **reading), self.path, display=self._display, **keywords)
