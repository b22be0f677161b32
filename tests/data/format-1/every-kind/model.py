def arrays(R, S):
    return {"margin": R - S}


def one_sample(R, S):
    return R - S
