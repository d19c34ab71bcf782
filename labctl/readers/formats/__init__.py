"""One module for each file format. `readers/detect.py` chooses among them."""
