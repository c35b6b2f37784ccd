"""Programs that solve many times, each beside the loop that a user would otherwise write.

A module's `JOBS` maps a name to a function. That takes whether to be quick, checks that both
programs agree, and returns our seconds and the rival's.
"""
