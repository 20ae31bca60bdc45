"""Reading results: opening, extracting, exporting and the report."""
