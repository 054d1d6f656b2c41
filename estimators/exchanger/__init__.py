"""The heat balance of a two-stream exchanger, and the Wilson plot, after Boras et al.

Properties are taken at each stream's mean temperature. The last 200 operating points are fitted. Among five or more, up
to a third that lie 15% or more off the others' law are left out, marked and warned of. The uncertainty covers noise,
the imbalance and 0.5% of U.
"""
