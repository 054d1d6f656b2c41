"""Periodic Joule heating: the bank model, driven by the measured power.

The quick fit runs from 0.4 s after the switch-on until the steady fit takes over. A sharp edge of the power between two
readings widens its uncertainty, and so does the meter's noise. A part that arrives warm or an inlet that drifts is
fitted as an unknown waveform at the inlet. The steady fit needs four readings of the power a period, and one period of
data if the switch-on was missed.

A tube is cut into 30 bins, or 60 if it boils, and needs 40% of them. It is taken to run on, unheated, past each
electrode, where a clamp is only a lump of heat capacity and a source of heat. With an unknown clock offset, lumps take
the median gain as 1 unless the data can tell the two apart; laminar ports, or a given offset, have the common gain
fitted.
"""
