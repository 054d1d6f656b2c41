"""A flush: the bank model, driven by a step of the inlet's temperature.

The step is a swing of 0.15 K or more in the picture's mean, or at the first probe. It reaches each tube with a delay
and a smearing of its own. Headers are a heat capacity at each end, and the end places count for less. Probes need two
or more places on one tube; their record may have any shape and need not begin at rest.
"""
