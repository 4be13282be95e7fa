"""The printed briefing: a page for each district, with a street map and a few named places."""
