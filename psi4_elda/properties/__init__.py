"""What follows from solved states: properties, cautions and orbital files."""
