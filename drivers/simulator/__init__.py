"""The simulated camera, its meter and their scenes. They share no formula with the estimators.

A bank is stepped in time by finite volumes, implicitly, and to second order in time and in the fluid's transport. A
wall is rings or layers, or a mesh over a multiport cell. A laminar port has 24 rings or layers, or 8 by 8 cells over a
quarter of a rectangle, with one wall temperature all round. A fin has 20 cells from tube to tube. A heated bank of one
pass has an unheated tail past each electrode. Conduction along the fluid is left out, and losses act only on the rise
above the fluid's first temperature.

The true h of a laminar tube is the mean over the view of the steady local h under even heating. A fault's `h` is a
factor on that mean: under 1 it is reached by a deposit on the wall, and over 1 by more mixing. A fault on the flow does
not change a tube's model. An unknown fluid is simulated as water.

A surface shows its own radiance times its emissivity, and reflects the room with the rest. A core is drawn in
perspective through its four corners, each pixel as the mean over its area. Finned tubes are seen edge on, and bare flat
ones show their broad side, up to 80% of the pitch.
"""
