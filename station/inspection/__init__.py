"""Messages in, results out: windows, parts and placing. Nothing here reads a clock or opens a socket."""
