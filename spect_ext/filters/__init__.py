"""What smooths or sharpens: the ramp, the Wiener filter and the priors."""
