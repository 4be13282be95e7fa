"""Layouts turn expected counts into ranked boxes: the cells of the grid, or free boxes."""
