"""Arrays in a run. The last axis is that of the samples, and has length 1 where nothing varies."""
