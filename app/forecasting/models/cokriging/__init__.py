"""`cokriging`, space-time cokriging of risk maps. Start with model.py."""
