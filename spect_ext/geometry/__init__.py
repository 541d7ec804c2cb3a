"""The image's grid, the detector and the orbit, and the checks of every input."""
