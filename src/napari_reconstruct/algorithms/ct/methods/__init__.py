"""The methods that reconstruct a slice. `ct/_options.py` lists them."""
