"""Private: Newton's method, and the methods that are built around its steps."""
