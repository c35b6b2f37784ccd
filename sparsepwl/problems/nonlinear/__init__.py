"""Private: nonlinear problems, by Newton's method around a `Solver`."""
