"""What the checks and the stages found in each result, gathered into one verdict a subject."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from recon.result import Diagnostics
from waveqsm.model.atlas import Atlas, Warp
from waveqsm.model.results import ChiMap, ImageResult, OrientationResult
from waveqsm.model.volume import TissueField
from waveqsm.qc import chi_map, pose, reconstruction, symptoms
from waveqsm.qc.atlas import CHECKS as ATLAS_CHECKS
from waveqsm.qc.atlas import atlas_warnings
from waveqsm.qc.causes import root_cause
from waveqsm.qc.field import CHECKS as FIELD_CHECKS
from waveqsm.qc.verdicts import Check, Level, Result, Verdict


@dataclass(frozen=True)
class Findings:
    """The measures of some results, and what the stages that made them had to say."""

    measures: Mapping[Check[Any], float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            {**self.measures, **other.measures},
            tuple(dict.fromkeys(self.warnings + other.warnings)),
            tuple(dict.fromkeys(self.notes + other.notes)),
        )

    @property
    def all_warnings(self) -> tuple[str, ...]:
        """The stages' warnings, and one for each fault that the measures show."""
        return Assessment({}, self).warnings


def of_reconstruction(diagnostics: Diagnostics) -> Findings:
    warnings = diagnostics.warnings + reconstruction.movement_warnings(diagnostics)
    return Findings(_measured(reconstruction.CHECKS, diagnostics), warnings)


def of_image(imaged: ImageResult) -> Findings:
    said = Findings(warnings=imaged.warnings, notes=imaged.notes)
    return said + of_reconstruction(imaged.diagnostics) if imaged.diagnostics else said


def of_field(tissue_field: TissueField) -> Findings:
    measures = _measured((*FIELD_CHECKS, *symptoms.CHECKS), tissue_field)
    return Findings(measures, tissue_field.warnings, symptoms.b0_notes(tissue_field))


def of_orientation(orientation: OrientationResult) -> Findings:
    findings = of_image(orientation.imaged)
    if orientation.field:
        findings += of_field(orientation.field)
    if orientation.pose:
        findings += Findings(_measured(pose.CHECKS, orientation.pose))
    return findings


def of_map(mapped: ChiMap) -> Findings:
    warnings = tuple(filter(None, (mapped.sign_warning, *mapped.warnings)))
    notes = mapped.notes + chi_map.weight_notes(mapped)
    return Findings(_measured(chi_map.CHECKS, mapped), warnings, notes)


def of_atlas(atlas: Atlas, warp: Warp) -> Findings:
    return Findings(_measured(ATLAS_CHECKS, warp), atlas_warnings(atlas))


@dataclass(frozen=True)
class Assessment:
    """All that was found of one subject. It holds no volumes."""

    by_run: Mapping[int, Findings]
    overall: Findings  # of the map, and of the subject's inputs as a whole

    @property
    def verdicts(self) -> list[Verdict]:
        """One for each check that applies: causes, then what follows from them, then passes."""
        values: dict[Check[Any], dict[int | None, float]] = {}
        for run, findings in (*self.by_run.items(), (None, self.overall)):
            for check, value in findings.measures.items():
                values.setdefault(check, {})[run] = value
        verdicts = [self._with_cause(one) for one in map(Verdict, values, values.values())]
        return sorted(verdicts, key=lambda one: (not one.level, bool(one.follows), -one.level))

    @property
    def causes(self) -> list[Verdict]:
        """The verdicts that do not pass, and that no other explains."""
        return [verdict for verdict in self.verdicts if verdict.level and not verdict.follows]

    def _with_cause(self, verdict: Verdict) -> Verdict:
        """A fault explains those of its own orientation, and of the map."""
        roots = []
        for run, value in verdict.values.items():
            if verdict.check.level(value):
                near = [self.overall, *self.by_run.values()] if run is None else [self.by_run[run]]
                tripped = {c for one in near for c, found in one.measures.items() if c.level(found)}
                roots.append(root_cause(verdict.check, tripped))
        return replace(verdict, follows=roots[0]) if roots and all(roots) else verdict

    @property
    def level(self) -> Level:
        """The worst verdict's. A stage's warning asks for a look, and a note does not."""
        warned = any(findings.warnings for findings in (self.overall, *self.by_run.values()))
        return max([Level.CHECK if warned else Level.PASS, *(v.level for v in self.verdicts)])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason not to pass, for those who do not open the report."""
        of_runs = _by_run({run: findings.warnings for run, findings in self.by_run.items()})
        of_checks = (v.check.sentence(v.worst) for v in self.causes)
        return (*self.overall.warnings, *of_runs, *of_checks)

    @property
    def notes(self) -> tuple[str, ...]:
        of_runs = _by_run({run: findings.notes for run, findings in self.by_run.items()})
        return (*self.overall.notes, *of_runs)


def _measured(checks: Iterable[Check[Result]], result: Result) -> dict[Check[Any], float]:
    return {check: value for check in checks if (value := check.measure(result)) is not None}


def _by_run(texts: Mapping[int, Iterable[str]]) -> list[str]:
    return [f"run-{run}: {text}" for run, said in texts.items() for text in said]
