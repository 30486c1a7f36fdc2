"""What a living subject does during one scan: the field and the head's position at each line."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from waveqsm.model.volume import Affine, Mask
from waveqsm.protocol.simulation import SubjectSettings
from waveqsm.simulate.breathing import Trace, components, field_trace
from waveqsm.simulate.encode import Component
from waveqsm.simulate.geometry import Doubles, pose
from waveqsm.simulate.plan import ReadoutBlock, ScanPlan


@dataclass(frozen=True, eq=False)
class Course:
    """A plan in which each block sees the head in one position, and what happens at its events."""

    plan: ScanPlan
    times_s: Doubles
    trace: Trace
    has_moved: Mask
    components: list[list[Component]]  # for each block; empty where the field stands still
    block_has_moved: list[bool]


def course(
    plan: ScanPlan, subject: SubjectSettings, brain_height_mm: float, seed: Sequence[int]
) -> Course:
    times_s = np.array([event.time_s for event in plan.events])
    trace = field_trace(subject, times_s, seed)
    moment_s = times_s.min() + subject.movement_at * np.ptp(times_s)
    has_moved = (times_s >= moment_s) & subject.moves
    if not subject.changes:
        count = len(plan.blocks)
        return Course(plan, times_s, trace, has_moved, [[]] * count, [False] * count)

    groups: dict[tuple[int, bool], list[int]] = defaultdict(list)
    for number, event in enumerate(plan.events):
        groups[event.block, bool(has_moved[number])].append(number)
    blocks: list[ReadoutBlock] = []
    terms, events = [], list(plan.events)
    for (original, _), members in groups.items():
        block = plan.blocks[original]
        block = replace(block, lines=block.lines[[events[number].row for number in members]])
        for row, number in enumerate(members):
            events[number] = events[number]._replace(block=len(blocks), row=row)
        blocks.append(block)
        terms.append(components(block, trace.at(members), brain_height_mm))
    plan = replace(plan, blocks=blocks, events=events)
    return Course(plan, times_s, trace, has_moved, terms, [moved for _, moved in groups])


def moved_pose(before: Affine, subject: SubjectSettings) -> Affine:
    """Return the pose after the head has turned about its centre and shifted."""
    after = pose(subject.movement_deg, before[:3, 3] + subject.movement_mm)
    after[:3, :3] = after[:3, :3] @ before[:3, :3]
    return after
