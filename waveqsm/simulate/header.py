"""The text at the head of a simulated measurement: the entries that readers look for."""

from collections.abc import Mapping

import numpy as np

from waveqsm.model.volume import PROTON_HZ_PER_T
from waveqsm.protocol.simulation import SimulationSettings
from waveqsm.simulate.geometry import Shape, SlabGeometry
from waveqsm.simulate.quirks import Quirks, channel_ids, correction_factors, fft_scales

Parameters = dict[str, str | int | float]

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0])
SOFTWARE = {
    "VB": ("syngo MR B19", "N4_VB19A_LATEST_20121201"),
    "VD": ("syngo MR D13", "N4_VD13A_LATEST_20120616"),
    "VE": ("syngo MR E12", "N4_VE12U_LATEST_20181126"),
    "XA": ("syngo MR XA61", ""),
}
PARTIAL_FOURIER_CODES = {4: 1, 5: 2, 6: 4, 7: 8, 8: 16}  # by eighths
REFERENCE_MODES = {"separate": 1, "integrated": 2, "prescan": 4}
SEX_CODES = {"F": 1, "M": 2}


def repetition_time_s(settings: SimulationSettings) -> float:
    return 1e-3 * (settings.repetition_time_ms or settings.shortest_repetition_ms)


def scan_parameters(
    settings: SimulationSettings,
    slab: SlabGeometry,
    encoded: Shape,
    acquired: tuple[int, int],
    dwell_s: float,
    quirks: Quirks,
) -> Parameters:
    """Return the entries of a product sequence. Line counts include the oversampling."""
    columns, rows, partitions = settings.matrix
    dx, dy, _ = (slab.size_mm / settings.matrix).tolist()
    phase_code, slice_code = (
        PARTIAL_FOURIER_CODES[round(8 * fraction)] for fraction in settings.partial_fourier
    )
    stale = (50, 60)  # a scanner keeps the echo times of earlier protocols
    return {
        "tSequenceFileName": "%CustomerSeq%\\gre",
        "sRXSPEC.alDwellTime[0]": round(1e9 * dwell_s),
        "alTR[0]": round(1e6 * repetition_time_s(settings)),
        "lContrasts": len(settings.echo_times_ms),
        **{f"alTE[{i}]": round(1e3 * te) for i, te in enumerate(settings.echo_times_ms + stale)},
        "lAverages": quirks.averages,
        "lRepetitions": quirks.repetitions - 1,
        "ucReadOutMode": 2 if settings.bipolar else 1,
        "sKSpace.ucDimension": 2 if quirks.slices_2d else 4,
        "sKSpace.ucTrajectory": 1,
        "sKSpace.lBaseResolution": columns,
        "sKSpace.lPhaseEncodingLines": acquired[0],
        "sKSpace.lPartitions": acquired[1],
        "sKSpace.lImagesPerSlab": partitions,
        "sKSpace.dPhaseResolution": dx / dy * acquired[0] / encoded[1],
        "sKSpace.dSliceResolution": acquired[1] / encoded[2],
        "sKSpace.dPhaseOversamplingForDialog": encoded[1] / rows - 1,
        "sKSpace.dSliceOversamplingForDialog": encoded[2] / partitions - 1,
        "sKSpace.ucPhasePartialFourier": phase_code,
        "sKSpace.ucSlicePartialFourier": slice_code,
        "sKSpace.ucEnableEllipticalScanning": int(settings.elliptical),
        "sPat.lAccelFactPE": settings.acceleration[0],
        "sPat.lAccelFact3D": 1 if quirks.slices_2d else settings.acceleration[1],
        "sPat.ucRefScanMode": REFERENCE_MODES[settings.reference],
        **slice_parameters(slab, partitions if quirks.slices_2d else 1),
    }


def slice_parameters(slab: SlabGeometry, count: int) -> Parameters:
    read_mm, phase_mm, thickness_mm = (slab.size_mm / (1, 1, count)).tolist()
    normal = RAS_TO_LPS @ slab.axes[:, 2]
    entries: Parameters = {"sSliceArray.lSize": count}
    for number in range(count):
        position = RAS_TO_LPS @ slab.centre_mm + (number - count // 2) * thickness_mm * normal
        values = {"dReadoutFOV": read_mm, "dPhaseFOV": phase_mm, "dThickness": thickness_mm}
        for axis, name in enumerate(("dSag", "dCor", "dTra")):
            values |= {f"sPosition.{name}": position[axis], f"sNormal.{name}": normal[axis]}
        entries |= {f"sSliceArray.asSlice[{number}].{key}": float(v) for key, v in values.items()}
    return entries


def coil_parameters(coils: int, quirks: Quirks) -> Parameters:
    vb = quirks.software == "VB"
    select = "asCoilSelectMeas[0]" if vb else "sCoilSelectMeas.aRxCoilSelectData[0]"
    channel = "lRxChannel" if vb else "lADCChannel"
    entries: Parameters = {}
    for coil, number in enumerate(channel_ids(coils, quirks)):
        entries |= {
            f"{select}.asList[{coil}].sCoilElementID.tCoilID": "Helmet",
            f"{select}.asList[{coil}].sCoilElementID.tElement": f"H{coil + 1}",
            f"{select}.asList[{coil}].lElementSelected": 1,
            f"{select}.asList[{coil}].{channel}Connected": number + 1,
            f"{select}.aFFT_SCALE[{coil}].flFactor": float(fft_scales(coils, quirks)[coil]),
            f"{select}.aFFT_SCALE[{coil}].bValid": 1,
            f"{select}.aFFT_SCALE[{coil}].{channel}": number + 1,
        }
    return entries


def coil_selects(coils: int, quirks: Quirks) -> str:
    """Return the table of each element's FFT scale and raw-data correction factor."""
    names = ("dFFTScale", "dRawDataCorrectionFactorRe", "dRawDataCorrectionFactorIm")
    fields = "".join(f'<ParamDouble."{name}"> {{ <Precision> 6 }}\n' for name in names)
    factors = zip(fft_scales(coils, quirks), correction_factors(coils), strict=True)
    rows = "".join(
        f'{{ {{ "H{coil + 1}" }} {{ {scale:.6f} }} {{ {z.real:.6f} }} {{ {z.imag:.6f} }} }}\n'
        for coil, (scale, z) in enumerate(factors)
    )
    return (
        '<ParamArray."CoilSelects"> {\n<Default> <ParamArray.""> {\n<Default> <ParamMap.""> {\n'
        f'<ParamString."CoilElementID"> {{ }}\n{fields}}}\n{{ }}\n}}\n{{\n{rows}}}\n}}\n'
    )


def text_buffers(
    name: str,
    number: int,
    parameters: Mapping[str, str | int | float],
    field_strength_t: float,
    coils: int,
    quirks: Quirks,
) -> dict[str, str]:
    version, baseline = SOFTWARE[quirks.software]
    who = quirks.identity
    protocol = ascconv(
        {
            "tProtocolName": name,
            "sProtConsistencyInfo.tBaselineString": baseline,
            "sProtConsistencyInfo.flNominalB0": field_strength_t,
            "sTXSPEC.asNucleusInfo[0].tNucleus": "1H",
            "sTXSPEC.asNucleusInfo[0].lFrequency": round(PROTON_HZ_PER_T * field_strength_t),
            **parameters,
            **coil_parameters(coils, quirks),
        }
    )
    slices = range(int(parameters["sSliceArray.lSize"]))
    config: Parameters = {
        "MeasUID": number,
        "chronSliceIndices": " ".join(map(str, [*slices[::2], *slices[1::2], -1])),
        "PatientName": who.patient_name,
        "PatientID": who.patient_id,
        "PatientBirthDay": who.birth_date,
        "PatientSex": SEX_CODES.get(who.sex, 3),
        "PatientPosition": who.patient_position,
        "StudyInstanceUID": who.study_uid,
        "FrameOfReference": who.frame_of_reference_uid,
    }
    position: Parameters = {"tPatientPosition": who.patient_position}
    dicom: Parameters = {"Manufacturer": "SIEMENS", "SoftwareVersions": version, **position}
    return {
        "Config": xprotocol(config),
        "Dicom": xprotocol(dicom),
        "Meas": xprotocol(position, coil_selects(coils, quirks)),
        "MeasYaps": protocol,
        "Phoenix": protocol,
    }


def ascconv(parameters: Parameters) -> str:
    """Like a scanner, leave out the entries that are zero or empty."""
    lines = (f"{key} = {quoted(value)}\n" for key, value in parameters.items() if value)
    return f"### ASCCONV BEGIN ###\n{''.join(lines)}### ASCCONV END ###\n"


def xprotocol(parameters: Parameters, tables: str = "") -> str:
    lines = (
        f'<Param{"String" if isinstance(value, str) else "Long"}."{key}"> {{ {quoted(value)} }}\n'
        for key, value in parameters.items()
    )
    return f"<XProtocol> {{\n{''.join(lines)}{tables}}}\n"


def quoted(value: str | int | float) -> str:
    return f'"{value}"' if isinstance(value, str) else repr(value)
