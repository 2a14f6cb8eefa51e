"""What `d2d-gym import` reads: bare matrices, and tables of links, positions and roles."""
