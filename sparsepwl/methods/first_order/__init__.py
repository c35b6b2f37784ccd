"""Private: methods that need only products and sweeps."""
