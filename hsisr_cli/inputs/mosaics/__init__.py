"""Several tiles or products as one image, which is put together window by window as it is read."""
