DOUBTFUL = 0.15


def judge_wave(*a):
    return []
