"""Thin fins: their shape, their heat balance, and the steady method.

Round each point h is fitted as a quadratic under a Gaussian window that fades out towards the tube and the rim. The
window is widened until that changes the map by more than the noise explains, and narrowed again where there is real
detail. Small groups of bad pixels are bridged, and sharp steps are left out with a warning. A stated blur is not
deconvolved, as its ringing at the rim would swamp the Laplacian: pixels within three of its widths of an edge are left
out instead.
"""
