"""Layouts turn expected counts into ranked places: the cells of the grid, free boxes, or street segments."""
