"""Tables 1 to 4 of the paper cited below: the steps of Algorithm 1, and those of SDPIP."""

SOURCE = (
    "Y. Yamakawa and N. Yamashita, A differentiable merit function for the shifted perturbed\n"
    "KKT conditions of the nonlinear semidefinite programming (2013), Tables 1 to 4."
)

# By the size n.
CHANNEL_CAPACITY = {
    5: (19, 19), 10: (17, 17), 15: (22, 21), 20: (22, 21),
    25: (39, 36), 30: (29, 24), 35: (31, 27), 40: (32, 27),
}  # fmt: skip
MINIMAL_EIGENVALUE = {
    5: (6, 9), 10: (7, 10), 15: (7, 10), 20: (8, 10),
    25: (8, 11), 30: (8, 14), 35: (8, 16), 40: (10, 16),
}  # fmt: skip
NEAREST_CORRELATION = {
    5: (8, 9), 10: (8, 10), 15: (10, 11), 20: (11, 12),
    25: (10, 11), 30: (9, 10), 35: (11, 11), 40: (11, 11),
}  # fmt: skip

# By the plant's name in COMPleib.
OUTPUT_FEEDBACK = {
    "AC1": (191, 191), "AC2": (142, 142), "AC3": (162, 162), "AC6": (182, 182),
    "AC17": (11, 11), "HE1": (12, 12), "HE2": (22, 22), "HE3": (245, 245),
    "REA1": (98, 98), "DIS1": (257, 257), "DIS2": (10, 10), "DIS3": (99, 99),
    "DIS4": (16, 16), "AC4": (54, 54), "BDT1": (145, 145), "MFP": (167, 167),
    "EB1": (9, 9), "NN15": (13, 13), "PSM": (87, 87),
}  # fmt: skip
