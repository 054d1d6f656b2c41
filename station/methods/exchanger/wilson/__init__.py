"""`tubewatch wilson`: Wilson plots from a table of operating points."""
