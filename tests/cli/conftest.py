import subprocess
import sys

import pytest


@pytest.fixture
def hsisr(tmp_path, monkeypatch):
    """Run the real command in an empty current folder, with an empty data folder.

    ``hsisr("fuse", ..., status=2)`` checks the exit status, and that there is no traceback.
    ``stdin`` is bytes. With ``binary=True``, stdout is too.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HSISR_DATA_DIR", str(tmp_path / "data"))

    def run(*arguments, status=0, stdin=None, binary=False):
        # -P keeps the current folder off the path, as it is for the installed script.
        command = [sys.executable, "-P", "-m", "hsisr_cli", *map(str, arguments)]
        result = subprocess.run(command, input=stdin or b"", capture_output=True, check=False)
        result.stderr = result.stderr.decode()
        if not binary:
            result.stdout = result.stdout.decode()
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run
