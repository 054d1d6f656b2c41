"""Readers of recordings and tables. A file is recognised by its content, and frames are read one at a time.

A header that claims too much is refused before memory is set aside: over 50 million frames, an HDF5 chunk over 1 GiB, a
line over 4 million characters, over 1,000 columns, a table of counts over 16 MB, or a workbook over 200 MB unpacked.
HDF5 links and data in other files are not followed.

In a text export without `Frame N` labels, an empty line ends a frame. An ImageJ stack whose only axis is more than four
channels is taken as frames. A FLIR file's own air transmission, where it stores one, is used in place of the one from
distance and humidity. pyradi's XML may hold curves for several housing temperatures, and is read at the film's.
"""
