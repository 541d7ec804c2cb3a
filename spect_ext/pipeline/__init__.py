"""From a scan and a map to an image: the choice of method, scatter and streaming."""
