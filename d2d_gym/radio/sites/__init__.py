"""Real places: nodes with gains or positions, from which drops are drawn. docs/sites.md describes them."""
