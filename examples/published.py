"""Iterations and seconds of Algorithm 1, from Tables 1 to 4 of the paper cited below."""

SOURCE = (
    "Y. Yamakawa and N. Yamashita, A differentiable merit function for the shifted perturbed\n"
    "KKT conditions of the nonlinear semidefinite programming (2013), Tables 1 to 4.\n"
    "Their times are for MATLAB R2010a on an Intel Core i7 920."
)

# By the size n.
CHANNEL_CAPACITY = {
    5: (19, 0.37), 10: (17, 1.82), 15: (22, 9.52), 20: (22, 28.82),
    25: (39, 129.14), 30: (29, 196.47), 35: (31, 443.46), 40: (32, 848.94),
}  # fmt: skip
MINIMAL_EIGENVALUE = {
    5: (6, 0.23), 10: (7, 1.16), 15: (7, 7.19), 20: (8, 39.03),
    25: (8, 108.23), 30: (8, 241.76), 35: (8, 560.41), 40: (10, 1289.72),
}  # fmt: skip
NEAREST_CORRELATION = {
    5: (8, 0.13), 10: (8, 1.52), 15: (10, 10.33), 20: (11, 37.47),
    25: (10, 151.93), 30: (9, 307.40), 35: (11, 875.31), 40: (11, 1503.82),
}  # fmt: skip

# By the plant's name in COMPleib.
OUTPUT_FEEDBACK = {
    "AC1": (191, 6.14), "AC2": (142, 9.32), "AC3": (162, 10.30), "AC6": (182, 51.16),
    "AC17": (11, 0.27), "HE1": (12, 0.19), "HE2": (22, 0.60), "HE3": (245, 223.74),
    "REA1": (98, 2.88), "DIS1": (257, 127.47), "DIS2": (10, 0.21), "DIS3": (99, 14.85),
    "DIS4": (16, 3.05), "AC4": (54, 0.80), "BDT1": (145, 96.54), "MFP": (167, 4.90),
    "EB1": (9, 2.24), "NN15": (13, 0.27), "PSM": (87, 11.29),
}  # fmt: skip
