"""Jobs that walk on a `Surface` and resume from a folder: scans and emission."""
