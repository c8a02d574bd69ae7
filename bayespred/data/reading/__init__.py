"""From files, headers and cells to `Trials`."""
