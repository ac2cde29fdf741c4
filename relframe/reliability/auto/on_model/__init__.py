"""pf by adaptive importance sampling of the model itself."""
