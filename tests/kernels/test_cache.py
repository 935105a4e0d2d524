import shutil
import subprocess
import sys
from pathlib import Path

import hark_pin

POUR = """
import numpy as np
from hark_pin.kernels.histogram import pour
out = np.zeros((1, 3, 2))
pour(np.full((1, 2), 1.5), np.ones(1), np.ones(1), np.zeros(1, int), np.arange(3.0), out)
print(out[0, :, 0].argmax(), sum(pour.stats.cache_hits.values()))
"""


def test_a_kernel_is_cached_until_one_that_it_calls_changes(tmp_path, monkeypatch):
    source, copy = Path(hark_pin.__file__).parent, tmp_path / "hark_pin"
    shutil.copytree(source / "kernels", copy / "kernels", ignore=lambda *_: ["__pycache__"])
    shutil.copy(source / "_types.py", copy)
    (copy / "__init__.py").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def run():
        return subprocess.check_output(
            [sys.executable, "-c", POUR], cwd=tmp_path, text=True
        ).split()

    assert [run(), run()] == [["1", "0"], ["1", "1"]]
    callee = copy / "kernels" / "cubics.py"
    callee.write_text(callee.read_text().replace("np.intp(segment)", "np.intp(segment + one)"))
    assert run() == ["2", "0"]
