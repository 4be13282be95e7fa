"""What clients draw: hotspots, density contours, GIS files and layers."""
