"""Simulated MRD files with their twix twins, and edited copies of them."""

import functools
import re

import h5py
import numpy as np
from ismrmrd.hdf5 import acquisition_dtype

from tests.simulation import simulate_tiny
from tests.waveqsm.io.twix.files import scratch


@functools.cache
def twin(raw_format, **settings):
    """Return an oblique, off-centre wave scan with its ACS inside. Never change the file."""
    usual = {"slab_tilt_deg": (10, -7, 20), "offset_mm": (8, -12, 5), "reference": "prescan"}
    folder = scratch() / f"{raw_format}-{abs(hash(tuple(settings.items())))}"
    return simulate_tiny(folder, raw_format=raw_format, **usual | settings)


class Editable:
    """An MRD file in memory."""

    def __init__(self, path):
        with h5py.File(path) as file:
            self.xml = file["dataset/xml"][0].decode()
            self.records = file["dataset/data"][:].astype(acquisition_dtype)

    @property
    def head(self):
        return self.records["head"]

    def spell(self, pattern, text):
        self.xml, count = re.subn(pattern, text, self.xml, flags=re.DOTALL)
        assert count
        return self

    def keep(self, which):
        self.records = self.records[which]
        return self

    def change(self, field, function):
        """Replace each line's "data" (coils, samples) or "traj" (samples, 3), if it has any."""
        for number, head in enumerate(self.head):
            if len(values := self.records[field][number]):
                if field == "data":
                    values = values.view(np.complex64).reshape(head["active_channels"], -1)
                else:
                    values = values.reshape(-1, 3)
                changed = np.ascontiguousarray(function(values), values.dtype)
                self.records[field][number] = changed.view(np.float32).ravel()
        return self

    def without_trajectory(self):
        self.head["trajectory_dimensions"] = 0
        return self.change("traj", lambda k: k[:0])

    def save(self, path, group="dataset", **storage):
        with h5py.File(path, "a") as file:
            file.create_dataset(f"{group}/xml", data=[self.xml], dtype=h5py.string_dtype())
            file.create_dataset(f"{group}/data", data=self.records, **storage)
        return path
