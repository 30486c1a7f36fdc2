"""A simulated measurement as an MRD file, with the nominal wave in each line's trajectory."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from ismrmrd import xsd

from waveqsm.io.mrd_writer import write_mrd
from waveqsm.io.twix_writer import Flag, Line
from waveqsm.model.identity import Identity
from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol.wave import WaveSettings
from waveqsm.simulate.geometry import Doubles
from waveqsm.simulate.gradients import nominal_waveform
from waveqsm.simulate.plan import ReadoutBlock, ScanPlan

_COUNTERS = {"slice": "slice", "contrast": "echo", "repetition": "repetition"}


def store_mrd(
    path: Path,
    plan: ScanPlan,
    lines: Iterable[Line],
    *,
    noise: Iterable[tuple[Line, float, None]],
    number: int,
    wave: WaveSettings | None,
    field_strength_t: float,
    who: Identity,
) -> None:
    """`lines` are those of the plan's events, and `noise` lines come with their dwell time."""
    paths = [_readout_per_m(block, wave) for block in plan.blocks]

    def trajectory(block: int, row: int) -> Doubles | None:
        if (readout := paths[block]) is None:
            return None
        size_m = 1e-3 * plan.blocks[block].grid.slab.size_mm
        return np.asarray(readout + [0, *plan.blocks[block].lines[row]] / size_m)

    acquired = (
        (line, plan.blocks[event.block].dwell_s, trajectory(event.block, event.row))
        for line, event in zip(lines, plan.events, strict=True)
    )
    write_mrd(path, _header(plan, field_strength_t, who), number, chain(noise, acquired))


def _readout_per_m(block: ReadoutBlock, wave: WaveSettings | None) -> Doubles | None:
    """Return k (samples, 3) of the central line in the order of time, if the block has a wave."""
    if wave is None or not block.wave_per_m.any():
        return None
    times_s = (np.arange(block.samples, dtype=np.float64) + 0.5) * block.dwell_s
    kx = block.first_kx + np.arange(block.samples)
    kx_per_m = 1e3 * kx / (block.oversampling * block.grid.slab.size_mm[0])
    waves = nominal_waveform(wave, times_s)(times_s)
    return np.column_stack([kx_per_m[:: -1 if block.backward else 1], *waves])


def _header(plan: ScanPlan, field_strength_t: float, who: Identity) -> Any:
    stated, born = plan.parameters, who.birth_date
    echoes = range(int(stated.get("lContrasts", 1)))
    played = str(stated.get("sWipMemBlock.tFree", ""))
    return xsd.ismrmrdHeader(
        subjectInformation=xsd.subjectInformationType(
            patientName=who.patient_name,
            patientID=who.patient_id,
            patientBirthdate=f"{born[:4]}-{born[4:6]}-{born[6:]}" if born else None,
            patientGender=who.sex or None,
        ),
        studyInformation=xsd.studyInformationType(studyInstanceUID=who.study_uid or None),
        measurementInformation=xsd.measurementInformationType(
            patientPosition=xsd.patientPositionType(who.patient_position or "HFS"),
            protocolName=plan.name,
            frameOfReferenceUID=who.frame_of_reference_uid or None,
        ),
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(systemVendor="SIEMENS"),
        experimentalConditions=xsd.experimentalConditionsType(
            H1resonanceFrequency_Hz=round(PROTON_HZ_PER_T * field_strength_t)
        ),
        encoding=[_encoding(plan)],
        sequenceParameters=xsd.sequenceParametersType(
            TE=[1e-3 * float(stated[f"alTE[{echo}]"]) for echo in echoes],
            sequence_type="pulseq" if played else "gre",
        ),
        userParameters=xsd.userParametersType(
            userParameterString=[xsd.userParameterStringType(name="tFree", value=played)]
        )
        if played
        else None,
    )


def _encoding(plan: ScanPlan) -> Any:
    stated, block = plan.parameters, plan.first_echo
    columns, rows, partitions = block.grid.scan_matrix
    encoded_mm, shown_mm = block.grid.slab.size_mm.copy(), plan.slab.size_mm.copy()
    rows = int(stated.get("sKSpace.lPhaseEncodingLines", rows))
    partitions = int(stated.get("sKSpace.lPartitions", partitions))
    if stated.get("sKSpace.ucDimension") == 2:
        partitions = 1
        encoded_mm[2] = shown_mm[2] = stated["sSliceArray.asSlice[0].dThickness"]
    matrix, longer = np.array([columns, rows, partitions]), np.array([block.oversampling, 1, 1])
    kind = Flag.REFERENCE | Flag.REFERENCE_AND_IMAGE
    events = [event for event in plan.events if event.flags & kind != Flag.REFERENCE]

    def limit(counter: str, centre: int = 0) -> Any:
        last = max((getattr(event.counters, counter) for event in events), default=0)
        return xsd.limitType(minimum=0, maximum=last, center=centre)

    _, line, partition = (events or plan.events)[-1].centre
    return xsd.encodingType(
        encodedSpace=_space(matrix * longer, encoded_mm * longer),
        reconSpace=_space(np.rint(matrix * shown_mm / encoded_mm), shown_mm),
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=limit("line", line),
            kspace_encoding_step_2=limit("partition", partition),
            **{name: limit(counter) for name, counter in _COUNTERS.items()},
        ),
        trajectory=xsd.trajectoryType.CARTESIAN,
    )


def _space(matrix: Doubles, fov_mm: Doubles) -> Any:
    return xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(**dict(zip("xyz", map(int, matrix), strict=True))),
        fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("xyz", fov_mm.tolist(), strict=True))),
    )
