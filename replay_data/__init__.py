"""Example rigs and small recordings."""
