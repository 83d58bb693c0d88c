"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import os
import sys
import time

from hpcrel.parallel.launcher import launcher_has_terminal
from hpcrel.results.records import AnalysisResult
from hpcrel.runner.execution import Observer
from hpcrel.wording import duration, printable

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 5.0, 300.0


class Silent(Observer):
    def close(self) -> None:
        pass


class Log(Silent):
    """Lines at doubling intervals, so that a run of days leaves a short log."""

    def __init__(self, heading: str) -> None:
        self._heading = heading

    def _say(self, line: str) -> None:
        print(printable(line), file=sys.stderr, flush=True)

    def started(self, name: str, method: str) -> None:
        if self._heading:
            self._say(self._heading)
        self._heading, self._name, self._began = "", name, time.monotonic()
        self._due = _FIRST_LINE_SECONDS
        self._origin = self._began, 0
        self._announce(method)

    def _announce(self, method: str) -> None:
        self._say(f"{time.strftime('%H:%M:%S')} {self._name}: {method} started")

    def _pace(self, done: int, total: int) -> str:
        """Return the rate and the time left, measured from the first report, which follows the set-up."""
        now, (then, before) = time.monotonic(), self._origin
        if not before or done <= before:
            self._origin = now, done
        rate = (done - before if done > before else done) / max(now - then, 1e-9)
        return f"{rate:.3g} samples/s, {duration((total - done) / rate)} left"

    def progress(self, done: int, total: int) -> None:
        pace, elapsed = self._pace(done, total), time.monotonic() - self._began
        if elapsed >= self._due and done < total:
            self._due = elapsed + min(elapsed, _LONGEST_SILENCE)
            self._say(f"{time.strftime('%H:%M:%S')} {self._name}: {done:,} of {total:,} ({done / total:.0%}), {pace}")


class Bar(Log):
    def __init__(self, heading: str) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        super().__init__(heading)
        name, pace = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[pace]}"))
        self._bar = Progress(
            name,
            BarColumn(bar_width=24),
            TaskProgressColumn(),
            pace,
            console=Console(stderr=True, force_terminal=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task("", pace="")
        self._drawn = 0.0

    def _announce(self, method: str) -> None:
        self._bar.reset(self._task, description=printable(self._name), pace=method)
        self._bar.start()
        self._bar.console.show_cursor()  # A launcher may kill this process before it could restore the cursor.

    def progress(self, done: int, total: int) -> None:
        self._bar.update(self._task, completed=done, total=total, pace=self._pace(done, total))
        if time.monotonic() - self._drawn > 0.1:
            self._bar.refresh()
            self._drawn = time.monotonic()

    def finished(self, name: str, result: AnalysisResult) -> None:
        self.close()

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


def make_observer(style: str, heading: str) -> Silent:
    if style == "auto":
        on_terminal = sys.stderr.isatty() or launcher_has_terminal()
        style = "bar" if on_terminal and os.environ.get("TERM") != "dumb" else "log"
    return Silent() if style == "none" else Bar(heading) if style == "bar" else Log(heading)
