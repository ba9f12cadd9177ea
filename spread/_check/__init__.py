"""`spread check`: whether a device gives the known answer to every kind of program, and how fast."""
