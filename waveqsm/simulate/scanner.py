"""Run one plan on the virtual scanner and store it as a raw file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from waveqsm.io.twix_writer import Flag, Line, Measurement, write_twix, write_vb_twix
from waveqsm.model.progress import Progress
from waveqsm.protocol.wave import WaveSettings
from waveqsm.simulate.encode import encode
from waveqsm.simulate.header import text_buffers
from waveqsm.simulate.living import Course
from waveqsm.simulate.plan import FineGrid, ScanPlan
from waveqsm.simulate.quirks import Quirks, as_stored, channel_ids
from waveqsm.simulate.receiver import Noise, Spool, noise_lines, receive
from waveqsm.simulate.scene import Scene

Scenes = Mapping[tuple[FineGrid, bool], Scene]
"""The head on each grid, before and after it has moved."""


@dataclass(frozen=True, eq=False)
class Scanner:
    field_strength_t: float
    noise: Noise
    seed: int
    quirks: Quirks
    progress: Progress
    stored_wave: WaveSettings | None = None  # what an MRD file gives as its trajectory

    @property
    def coils(self) -> int:
        return len(self.noise.mixing)

    def acquire(self, path: Path, course: Course, scenes: Scenes, index: int) -> None:
        """Write the session's `index`-th scan."""
        plan = course.plan
        with Spool(path.parent) as spool:
            self.encode_blocks(course, scenes, spool, f"Encoding {path.name}")
            lines = receive(plan, spool, self.noise, (self.seed, index, 1))
            self.store(path, plan, self.counted(lines, plan, f"Writing {path.name}"), index)

    def encode_blocks(self, course: Course, scenes: Scenes, spool: Spool, step: str) -> None:
        blocks = course.plan.blocks
        done, total = 0, self.coils * len(blocks)
        self.progress(step, done, total)
        views = [
            (scenes[block.grid, has_moved], block.echo_time_s)
            for block, has_moved in zip(blocks, course.block_has_moved, strict=True)
        ]
        for scene, echo_time_s in dict.fromkeys(views):
            spins, hz = scene.spins(echo_time_s), scene.off_resonance_hz()
            for number, (block, terms) in enumerate(zip(blocks, course.components, strict=True)):
                if views[number] == (scene, echo_time_s):
                    for samples in encode(spins, scene.coil_nodes, block, terms, hz):
                        spool.add(number, samples)
                        done += samples.shape[1]
                        self.progress(step, done, total)

    def counted(self, lines: Iterable[Line], plan: ScanPlan, step: str) -> Iterable[Line]:
        for done, line in enumerate(lines, start=1):
            yield line
            if done % 256 == 0 or done == len(plan.events):
                self.progress(step, done, len(plan.events))

    def store(self, path: Path, plan: ScanPlan, lines: Iterable[Line], index: int) -> None:
        """VB keeps the noise among the image's lines, and the others in a measurement before it."""
        quirks, seed = self.quirks, (self.seed, index, 2)
        number = quirks.first_measurement_id + 4 * index + 3
        if path.suffix == ".mrd":
            self.store_mrd(path, plan, lines, number, seed)
            return
        if quirks.software == "VB":
            if quirks.noise_dwell_s is not None:
                lines = chain(noise_lines(self.noise, plan.first_echo.dwell_s, seed), lines)
            write_vb_twix(path, self.measurement(plan, number, lines, self.coils))
            return
        measurements = []
        if quirks.adjustment_scans:
            measurements.append(self.frequency_adjustment(plan, number - 2, seed))
        if quirks.noise_dwell_s is not None:
            dwell = {"sRXSPEC.alDwellTime[0]": round(1e9 * quirks.noise_dwell_s)}
            adjustment = replace(plan, name="AdjCoilSens", parameters={**plan.parameters, **dwell})
            noise = noise_lines(self.noise, quirks.noise_dwell_s, seed)
            measurements.append(self.measurement(adjustment, number - 1, noise, self.coils))
        measurements.append(self.measurement(plan, number, lines, self.coils))
        write_twix(path, measurements, quirks.zero_length)

    def store_mrd(
        self, path: Path, plan: ScanPlan, lines: Iterable[Line], number: int, seed: Sequence[int]
    ) -> None:
        """The quirks of how twix stores its lines do not apply."""
        from waveqsm.simulate.mrd import store_mrd

        dwell_s = self.quirks.noise_dwell_s or 0.0
        noise = noise_lines(self.noise, dwell_s, seed) if dwell_s else ()
        store_mrd(
            path,
            plan,
            lines,
            noise=((line, dwell_s, None) for line in noise),
            number=number,
            wave=self.stored_wave,
            field_strength_t=self.field_strength_t,
            who=self.quirks.identity,
        )

    def frequency_adjustment(self, plan: ScanPlan, number: int, seed: Sequence[int]) -> Measurement:
        """Return what looks like a small image from the body coil."""
        lines = noise_lines(Noise(np.eye(2, dtype=np.complex64)), 1e-6, seed)
        unflagged = (replace(line, flags=Flag.ONLINE) for line in lines)
        return self.measurement(replace(plan, name="AdjFre"), number, unflagged, coils=2)

    def measurement(
        self, plan: ScanPlan, number: int, lines: Iterable[Line], coils: int
    ) -> Measurement:
        quirks = self.quirks
        text = text_buffers(
            plan.name, number, plan.parameters, self.field_strength_t, coils, quirks
        )
        stored = as_stored(lines, coils, quirks)
        return Measurement(number, plan.name, text, channel_ids(coils, quirks), stored)
