import os
TUNE = dict(xi=10, eta=10, damp=1.0, mu0=1.0, centred=1.0, ratio=0.2, nested=8, radius=1.0, eqw=1e-2, mu1=1.0, floor=0.1, soc=2, restarts=8, iso=0.3, stage=200, trace=0, tries=2, nf=3, na=0.45, prox=30, ab=1, aj=1, grow=1, far=2, damp1=1.0, c=0,
 small=1, zplus=0, two=0, leap=10, rise=3, to=1, cap=1e9, nb=0.9, eqa=1e-6, loose=0.5, tight=0.3, hard=1, neg=1, enough=0.05, look=0.2, window=10, prog=1, rel=0, stalls=2, keep=2, sticky=True, easy=5, maxrad=4, kf=0.3, share=0.5, a=0, b=0, d=0)
TUNE.update(eval("dict(" + os.environ.get("TUNE", "") + ")"))
