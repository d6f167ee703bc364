"""The edge network service provider: caches contents and resells them."""
