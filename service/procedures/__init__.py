"""What the cell does during a run. Procedures only record; the runner cleans up."""
