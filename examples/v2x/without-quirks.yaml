effective_height_m: 0.5
grid_base_station: centre
