"""One module for each view: its fixed layout, and a pure function from a snapshot to its panels."""
