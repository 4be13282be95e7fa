"""`kde-rff`, the default model. Start with model.py."""
