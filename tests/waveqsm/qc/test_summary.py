"""Who stands out in a study."""

from waveqsm.qc import chi_map, symptoms
from waveqsm.qc.assessment import Assessment, Findings
from waveqsm.qc.summary import outliers, summarise


def unlike(check, *values):
    found = (Assessment({}, Findings({check: value})) for value in values)
    rows = [summarise(f"{n}", one, has_map=True, thumbnail="") for n, one in enumerate(found)]
    return [one.measure.value for one in outliers(rows)]


def test_a_voxel_more_or_less_far_within_the_limit_does_not_stand_out():
    assert unlike(symptoms.fringe_line_mm, 14, 14, 14, 14, 8, 19, 40) == [40]


def test_where_the_solver_stopped_sets_no_subject_apart():
    assert unlike(chi_map.last_cost_change, *5 * [0.005], 0.0001) == []
