"""The five papers' experiments: `python -m bench.papers [deploy repair collectors relays terrain]`."""
