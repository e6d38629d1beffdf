"""Files in and out: cases, SHOP models, series, results."""
