"""One module for each method, and the table of them. The public names are in `spect_ext`."""
