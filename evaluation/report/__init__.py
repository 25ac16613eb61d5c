"""The report of some studies: tables, plots and one HTML page."""
