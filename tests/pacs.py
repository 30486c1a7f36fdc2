"""DCMTK's storescp, reached over loopback, as a PACS that can be stopped and started again."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pydicom
import pytest


def system_tool(name):
    """Find a program outside this environment, where pynetdicom installs its own `storescp`."""
    folders = [f for f in os.get_exec_path() if Path(f) != Path(sys.executable).parent]
    found = shutil.which(name, path=os.pathsep.join(folders))
    if not found:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"{name} is not installed: apt install dcmtk dicom3tools")
    return found


class Pacs:
    """`with Pacs(folder) as pacs` starts it. Its port stays the same through `stop` and `start`.

    Each delivery gets a file of its own, so an instance that came twice is listed twice.
    """

    def __init__(self, folder, *options):
        self.folder = folder
        self.options = options
        self.process = None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.destination = f"ARCHIVE@127.0.0.1:{self.port}"
        folder.mkdir(parents=True, exist_ok=True)

    def start(self):
        command = [system_tool("storescp"), "--unique-filenames", "-od", self.folder]
        self.process = subprocess.Popen(
            [*command, *self.options, str(self.port)],
            env=os.environ | {"TCP_NODELAY": "1"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        deadline = time.monotonic() + 30
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self.port)).close()
            except OSError:
                time.sleep(0.02)
            else:
                return
        self.stop()
        pytest.fail("storescp did not start")

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def received(self):
        """Return every delivery as a pydicom dataset."""
        return [pydicom.dcmread(path) for path in sorted(self.folder.iterdir())]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
