"""A rig's drivers as message streams, with their addresses and pacing."""
