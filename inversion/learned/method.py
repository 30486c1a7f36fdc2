"""The learned methods' entry in the table of methods. torch is imported when one runs."""

from inversion.problem import DataError, Problem, Progress, Settings, Solution


def learned(problem: Problem, settings: Settings, progress: Progress) -> Solution:
    from inversion.learned.refine import refine

    if problem.model is None:
        raise DataError("a learned method needs weights. Give some from `waveqsm train`.")
    if (detail := settings.get("detail", 0)) > 1:
        raise DataError(f"detail is {detail:g}. Give a number from 0 to 1.")
    return refine(problem, problem.model, settings, progress)
