"""Private: nonsmooth Newton multigrid, for meshes."""
