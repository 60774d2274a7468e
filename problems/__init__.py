"""The planning problems, one folder each. `interface` says what the engine may ask of them."""
