"""Two distribution functions, and the estimands and operating points that follow."""
