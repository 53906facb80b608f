"""Run a test's function under other settings."""

import json
import os
import subprocess
import sys

from tests.helpers.folders import ROOT


def in_new_process(function, **environment):
    """Return the result of a test file's function. Numba reads its settings only on import."""
    module = function.__module__
    code = f"import json, {module}; print(json.dumps({module}.{function.__name__}()))"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
