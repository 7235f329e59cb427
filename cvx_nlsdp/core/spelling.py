"""Guesses which name was meant by one that is not known."""

import difflib
from collections.abc import Iterable, Mapping

NEAR = 0.75  # difflib's likeness, which one slip in a word of four letters still reaches

# What other solvers call our options, without underscores and in lower case.
_OTHER_WORDS = {
    "tol": "eps epsabs epsrel abstol reltol feastol tolerance atol rtol ftol gtol xtol "
    "tolgapabs tolgaprel tolfeas accuracy",
    "time_limit": "timeout maxtime maxcputime maxwalltime timelimitsecs maxseconds cpumax",
    "max_iters": "maxit maxiterations iterations iters niter maxsteps iterationlimit",
    "best_of": "starts nstarts numstarts restarts nrestarts numrestarts multistart nrand ninit",
    "seed": "randomstate randomseed rng",
    "verbose": "disp display printlevel verbosity solververbose",
    "global_gap": "gap mipgap miprelgap relgap",
    "memory_limit": "maxmemory memlimit",
    "executor": "njobs workers maxworkers",
}
_SYNONYMS = {word: ours for ours, words in _OTHER_WORDS.items() for word in words.split()}


def did_you_mean(
    name: str, known: Iterable[str], synonyms: Mapping[str, str] | None = None
) -> str:
    """The sentence " Did you mean 'x'?", with its leading space, or "" if no name is near.

    Args:
        name: What was typed.
        known: The names that are accepted.
        synonyms: Further words, each with the known name that it stands for.
    """
    known = list(known)
    words = {**_SYNONYMS, **(synonyms or {})}
    meanings = {_plain(word): ours for word, ours in words.items() if ours in known}
    meanings |= {_plain(ours): ours for ours in known}
    near = difflib.get_close_matches(_plain(name), meanings, 1, NEAR)
    return f" Did you mean {meanings[near[0]]!r}?" if near else ""


def _plain(name: str) -> str:
    return name.lower().replace("_", "")
