"""Starting, watching and stopping the station's processes."""
