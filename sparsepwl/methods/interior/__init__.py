"""Private: the interior-point method."""
