"""`kde-rff-2017`, the model as its authors published it. Start with model.py."""
