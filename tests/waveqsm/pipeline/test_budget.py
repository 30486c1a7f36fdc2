import pytest

from waveqsm.pipeline import budget
from waveqsm.pipeline.sources import Size

UNLIMITED_V1 = "9223372036854771712"
JOB = "memory/slurm/uid_7/job_42"


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        pytest.param(
            "9:cpu,cpuacct:/\n4:memory:/slurm/uid_7/job_42/step_0\n1:name=systemd:/x\n0::/x\n",
            {
                f"{JOB}/step_0/memory.limit_in_bytes": UNLIMITED_V1,
                f"{JOB}/memory.limit_in_bytes": "4000",
                "memory/slurm/uid_7/job_43/memory.limit_in_bytes": "1000",
            },
            id="Slurm on v1",
        ),
        pytest.param(
            "4:memory:/docker/0a1b\n", {"memory/memory.limit_in_bytes": "4000"}, id="Docker on v1"
        ),
        pytest.param(
            "0::/system.slice/job_42/step_0\n",
            {"system.slice/job_42/step_0/memory.max": "max", "system.slice/memory.max": "4000"},
            id="Slurm on v2",
        ),
        pytest.param("0::/\n", {"memory.max": "4000"}, id="Docker on v2"),
    ],
)
def test_the_limit_is_found_on_whichever_group_above_us_has_it(tmp_path, memberships, files):
    for name, limit in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    assert min(budget._cgroup_limits(memberships, tmp_path)) == 4000


def test_estimates_cover_the_measured_peaks_of_tgv_and_pdf():
    """The bytes a voxel are from benchmarks/memory_estimates.py."""
    size = Size(10**10, echoes=1, input_bytes=0)  # so large that the libraries do not count
    assert budget.field_cost(size, "pdf").memory_bytes > 48 * size.voxels
    assert budget.map_cost(size, 1, "tgv", learned=False).memory_bytes > 178 * size.voxels
    assert budget.map_cost(size, 3, "tgv", learned=False).memory_bytes > 207 * size.voxels
