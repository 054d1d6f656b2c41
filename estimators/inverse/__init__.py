"""Inverse conduction in a steadily heated round tube, after Bozzoli et al.

The wall's response is diagonal in Fourier modes round the tube and cosine modes along it, so an update takes a few
transforms. The noise is measured in the map's finest modes, which the wall cannot pass, so it includes the camera's
fixed pattern. Views are levelled against each other where they overlap, and that correction counts in the uncertainty.
"""
