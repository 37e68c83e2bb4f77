"""The files that a lab gives us, read as they were saved."""
