import sys
from importlib.util import find_spec

# Without python-control, the folder tests/control would be imported in its place.
if (found := find_spec("control")) and found.origin is None:
    sys.modules["control"] = None
