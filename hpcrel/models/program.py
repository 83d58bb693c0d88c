"""An external program as a model: input files from templates, a command without a shell, numbers from its output."""

import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcrel.errors import AnalysisError, shorten
from hpcrel.models.workspace import Workspace

#: Fortran writes 1.0D+03, and drops the letter when the exponent has three digits.
NUMBER = re.compile(
    r"(?<![A-Za-z_\d.])(?:(?P<digits>[-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdD](?P<power>[-+]?\d+)|(?<=\d\d)(?P<bare>[-+]\d{3})(?![\d.]))?"
    r"|(?i:[-+]?(?:nan|inf(?:inity)?))\b|\*{3,})|(?<=\d)(?=[-+]\d*\.)(?P<joined>[-+]\d*\.\d*(?:[eEdD][-+]?\d+)?)"
)
# With these set, a solver that uses MPI itself would try to join our job.
_LAUNCHER_VARIABLES = (
    "PMI_",
    "PMIX_",
    "OMPI_",
    "PRTE_",
    "HYDRA_",
    "HYDI_",
    "MPI_LOCAL",
    "MPIR_",
    "SLURM_STEP",
    "SLURM_MPI",
)
_LARGEST_OUTPUT = 2**28


class EvaluationError(Exception):
    """The program gave no result for one sample."""


@dataclass(frozen=True)
class Template:
    """Text with fields between its pieces. A field is the name of a value, a format, and a vector's element."""

    pieces: Sequence[str]
    fields: Sequence[tuple[str, str, int | None]]

    def render(self, values: Mapping[str, Any]) -> str:
        numbers = ((values[name] if k is None else float(values[name][k]), form) for name, form, k in self.fields)
        filled = [format(round(number) if form.endswith("d") else number, form) for number, form in numbers]
        return "".join(piece + text for piece, text in zip(self.pieces, [*filled, ""], strict=True))


@dataclass(frozen=True)
class Reading:
    """Number `position`, counted from 1 or back from -1, after the last match of `after` in a file."""

    file: str
    after: re.Pattern[str] | None
    position: int

    def read(self, folder: Path) -> float:
        try:
            with (folder / self.file).open("rb") as file:
                file.seek(max(file.seek(0, os.SEEK_END) - _LARGEST_OUTPUT, 0))
                text = file.read().decode(errors="replace")
        except OSError:
            raise EvaluationError(f"it wrote no {self.file}") from None
        if self.after:
            if not (matches := list(self.after.finditer(text))):
                raise EvaluationError(f"{self.file} does not hold '{shorten(self.after.pattern)}'")
            text = text[matches[-1].end() :]
        numbers = list(NUMBER.finditer(text))
        if abs(self.position) > len(numbers):
            raise EvaluationError(f"{self.file} has no number {self.position} there")
        found = numbers[self.position - (self.position > 0)]
        if re.match(r",\d", text[found.end() :]) and "." not in found[0]:
            raise EvaluationError(
                f"{self.file} may have a decimal comma after '{found[0]}'; make the program write points"
            )
        if found["joined"]:
            return float(re.sub("[dD]", "e", found["joined"]))
        if not found["digits"]:
            raise EvaluationError(f"{self.file} has '{found[0]}' in place of the number")
        return float(f"{found['digits']}e{found['power'] or found['bare'] or 0}")


@dataclass(frozen=True, eq=False)
class Program:
    name: str
    command: Sequence[Template]
    inputs: Mapping[str, Template]
    copies: Mapping[str, Path]
    outputs: Mapping[str, Reading]
    timeout: float | None
    retries: int
    workspace: Workspace

    def __call__(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Return the outputs, from an earlier evaluation of the same inputs if there was one."""
        command = [argument.render(values) for argument in self.command]
        files = {name: template.render(values) for name, template in self.inputs.items()}
        key = hashlib.sha256(json.dumps([self.name, command, files]).encode()).hexdigest()[:32]
        if (outputs := self.workspace.recall(key)) is not None:
            return outputs
        for attempt in range(self.retries + 1):
            with self.workspace.scratch(self.name) as scratch:
                try:
                    outputs = self._evaluate(command, files, scratch.path)
                except EvaluationError as error:
                    if attempt == self.retries:
                        raise EvaluationError(f"programs.{self.name} failed: {error}{scratch.keep()}") from None
                else:
                    break
        assert outputs is not None
        self.workspace.remember(key, outputs)
        return outputs

    def _evaluate(self, command: list[str], files: Mapping[str, str], folder: Path) -> dict[str, float]:
        environment = {key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHER_VARIABLES)}
        try:
            for name, text in files.items():
                (folder / name).write_text(text, encoding="utf-8")
            for name, source in self.copies.items():
                shutil.copy(source, folder / name)
            with (folder / "stdout").open("wb") as out, (folder / "stderr").open("wb") as err:
                process = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
        except OSError as error:  # This is no fault of the sample, so it is never counted into bounds.
            raise AnalysisError(f"programs.{self.name} could not be started: {error.strerror}.") from None
        try:
            code = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise EvaluationError(f"it ran for more than {self.timeout:g} s") from None
        finally:
            _end_tree(process)
        if code:
            said = (folder / "stderr").read_bytes()[-2000:].decode(errors="replace").strip().rpartition("\n")[2]
            raise EvaluationError(f"it ended with code {code}" + f" ({shorten(said, 100)})" * bool(said))
        return {name: reading.read(folder) for name, reading in self.outputs.items()}


def _end_tree(process: subprocess.Popen[bytes]) -> None:
    """End the process, its group, and any descendant that has left the group."""
    descendants = []
    if process.poll() is None:
        import psutil

        with suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    for descendant in descendants:
        with suppress(Exception):
            descendant.kill()
    process.wait()
