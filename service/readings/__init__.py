"""A run's readings, as a pure function of its recording, its cell and its campaign."""
