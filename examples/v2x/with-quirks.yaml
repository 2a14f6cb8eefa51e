effective_height_m: 1.5
grid_base_station: corner
