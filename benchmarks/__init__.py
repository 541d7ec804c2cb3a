"""Speed beside the peers, and the papers' experiments. Run each from the top folder."""
