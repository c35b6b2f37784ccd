"""Private: linear programming by HiGHS."""
