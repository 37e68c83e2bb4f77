"""What to measure next, and whether this cell can measure what is asked."""
