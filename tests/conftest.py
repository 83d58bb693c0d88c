import pytest
import tomli_w
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("helpers")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def write_job(folder):
    def write(tables, name="job.toml"):
        (folder / name).write_text(tomli_w.dumps(tables))
        return name

    return write


@pytest.fixture
def cli(folder, capsys):
    """Run a command in this process; return its exit code, output and error output."""
    from hpcrel.cli.main import main

    def call(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return call
