"""`tubewatch check`: a short trial of a rig and its devices."""
