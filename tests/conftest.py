import os
from pathlib import Path

import pytest

from spect_ext._kernels import instruction_sets
from spect_ext.cli import main


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(os.environ.get("SPECT_EXT_DATA", ""))
    if not (folder / "simset-cylinder").is_dir():
        pytest.skip("SPECT_EXT_DATA does not name the folder of test scans")
    return folder


@pytest.fixture(params=["avx512", "avx2", "baseline"])
def isa(request, monkeypatch):
    if request.param not in instruction_sets():
        pytest.skip(f"this CPU does not run {request.param}")
    monkeypatch.setenv("SPECT_EXT_ISA", request.param)
    return request.param


@pytest.fixture(scope="session")
def tomopy():
    return pytest.importorskip("tomopy", reason="TomoPy is not installed; see environment.yml")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command in a temporary folder; give its standard output and error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert code == status, output.err
        if status == 2:
            assert output.err.splitlines()[-1].startswith("spect-ext: error: ")
            assert "Traceback" not in output.err
            assert "SPECT_EXT_DEBUG" not in output.err
        return output

    return run
