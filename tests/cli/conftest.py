import json
import sys
from typing import NamedTuple

import pytest

from aoi_gym._cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def mistake(self):
        """The one message of a refused command."""
        assert (self.status, self.out) == (2, "")
        (message,) = (line for line in self.err.splitlines() if "compiling" not in line)
        return message


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `aoi-gym` in this process, in an empty folder. Words are split at spaces."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.delenv("AOI_GYM_TRACEBACK", raising=False)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["aoi-gym", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return Outcome(ending.value.code, *capsys.readouterr())

    return run
