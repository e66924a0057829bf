"""Signal processing that several pipelines share."""
