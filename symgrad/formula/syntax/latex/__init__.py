"""LaTeX to the plain language. What has two readings is refused, and nothing is evaluated."""
