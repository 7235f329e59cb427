import os, json
TUNE = dict(xi=10, eta=10, damp=1.0, mu0=1.0, centred=1.0, ratio=0.2, nested=6, radius=1.0, eqw=1e-2, mu1=1.0, floor=0.1, soc=2, restarts=8, iso=0.3, stage=60, trace=0, fix=0, damp1=1.0, a=0,b=0,c=0,d=0)
TUNE.update(eval("dict(" + os.environ.get("TUNE", "") + ")"))
