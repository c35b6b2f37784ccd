"""A module for each suite, with a function `run(session) -> Report`."""

#: In the order of running. Later suites reuse what earlier ones measured.
NAMES = (
    "machine",
    "spd",
    "systems",
    "gallery",
    "million",
    "mesh",
    "hard",
    "applications",
    "beam",
    "refinement",
    "dense",
    "curves",
    "squares",
    "constraints",
    "large",
    "programs",
    "scaling",
    "backends",
    "calls",
    "sequences",
    "startup",
    "reading",
    "distributed",
    "auto",
)
