"""Work without devices: runs from recorded files."""
