import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hark_pin
from hark_pin.calibrations import make_harmenberg_notebook
from hark_pin.kernels.precompile import list_work

POUR = """
import numpy as np
from hark_pin.kernels.lottery import pour
out = np.zeros((1, 3, 2))
pour(np.full((1, 2), 1.5), np.ones(1), np.ones(1), np.zeros(1, int), np.arange(3.0), out)
print(out[0, :, 0].argmax(), sum(pour.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_kernel_is_cached_until_one_that_it_calls_changes(tmp_path, monkeypatch):
    source, copy = Path(hark_pin.__file__).parent, tmp_path / "hark_pin"
    shutil.copytree(source / "kernels", copy / "kernels", ignore=lambda *_: ["__pycache__"])
    for name in ("_types.py", "_progress.py"):
        shutil.copy(source / name, copy)
    (copy / "__init__.py").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def run():
        done = subprocess.run([sys.executable, "-c", POUR], cwd=tmp_path, capture_output=True)
        return [*map(int, done.stdout.split()), done.stderr.count(b"is compiling")]

    assert [run(), run()] == [[1, 0, 1], [1, 1, 0]]
    callee = copy / "kernels" / "cubics.py"
    callee.write_text(callee.read_text().replace("return segment", "return segment + one"))
    assert run() == [2, 0, 1]


def test_the_background_process_compiles_only_what_a_first_solve_uses():
    make_harmenberg_notebook().solve()
    assert all(signature in kernel.signatures for kernel, signature in list_work())
