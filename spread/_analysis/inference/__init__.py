"""From field data to parameters and speeds, and from uncertain parameters to intervals."""
