"""Quality control: measures of the stages' results, their limits, and the verdict on a subject.

A stage refuses what it cannot process and stores what it measured. This package judges, and the
report draws the judgement. To add a check, write its measure under `@check` in the module for the
result that it reads, and name it in that module's `CHECKS`. docs/verdicts.md gives the grounds for
each limit.
"""
