"""Power grids: each format's reader, the classical machine model, and the reduced grid as a MATPOWER case."""
