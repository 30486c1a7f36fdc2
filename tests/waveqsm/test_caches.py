"""A shared install, used by someone who can write neither there nor in a home folder."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import waveqsm
from waveqsm import caches

# Root ignores a folder's rights unless it gives up the capability to.
UNPRIVILEGED = [] if os.geteuid() else ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
IMPORT = """
import numba, waveqsm, sigpy, recon.unfold, waveqsm.phase.path_unwrap, matplotlib
print(waveqsm.__file__, numba.config.CACHE_DIR, matplotlib.get_cachedir())
"""


def test_kernels_import_where_only_the_temporary_folder_can_be_written():
    with tempfile.TemporaryDirectory() as name:
        root, user = Path(name), os.geteuid()
        for package in ("waveqsm", "recon", "inversion"):
            source = Path(waveqsm.__file__).parents[1] / package
            shutil.copytree(source, root / package, ignore=shutil.ignore_patterns("__pycache__"))
        (root / "tmp").mkdir()
        for path in (root, *root.rglob("*")):
            path.chmod(0o555)
        (root / "tmp").chmod(0o1777)
        done = subprocess.run(
            [*UNPRIVILEGED, sys.executable, "-c", IMPORT],
            cwd=root,
            env={"PATH": os.environ["PATH"], "HOME": name, "TMPDIR": str(root / "tmp")},
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stderr) == (0, "")
        private = root / "tmp" / f"waveqsm-cache-{user}"
        wanted = root / "waveqsm/__init__.py", private / "numba", private / "matplotlib"
        assert done.stdout.split() == list(map(str, wanted))
        assert private.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("fault", [None, "open to others", "a link", "another user's"])
def test_a_folder_that_others_could_have_filled_is_not_used(tmp_path, monkeypatch, fault):
    user = os.geteuid() + (fault == "another user's")
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    usual = tmp_path / f"waveqsm-cache-{user}"
    if fault == "a link":
        usual.symlink_to(tempfile.mkdtemp())
    else:
        usual.mkdir()
        usual.chmod(0o777 if fault == "open to others" else 0o700)
    assert (caches._private_folder.__wrapped__() == usual) == (fault is None)


@pytest.mark.parametrize("given", ["", "mine", "waveqsm-cache-7/numba"])
def test_only_a_choice_inherited_from_another_machine_is_replaced(tmp_path, monkeypatch, given):
    given = given and str(tmp_path / given)
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path), "NUMBA_CACHE_DIR": given})
    monkeypatch.setattr(caches, "_private_folder", lambda: tmp_path / "checked")
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    caches.provide_caches()
    wanted = str(tmp_path / "checked/numba") if "waveqsm-cache" in given else given
    assert os.environ == {"HOME": str(tmp_path), "NUMBA_CACHE_DIR": wanted}
