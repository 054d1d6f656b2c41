"""GigE Vision cameras, through viva-genicam or Aravis.

The FLIR profiles set the pixel format and a linear temperature mode. The scale is read back, and again each second. The
camera's own `ObjectEmissivity` and `ReflectedTemperature` are recorded with the frames, so a rig's `emissivity`
replaces that correction and does not add to it. Gaps in the frame ids count as lost frames, across a wrap too.

Both back ends are tested against Aravis's fake camera with FLIR's feature names added, and against viva-genicam's with
a custom profile. A scripted camera covers wrapping, drifting and rebooted clocks, frozen pictures and changes of scale.
"""
