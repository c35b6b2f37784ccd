"""Private: active set methods in compiled code, for small problems."""
