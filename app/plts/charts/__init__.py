"""Charts as SVG, for the console and the reports. matplotlib loads at the first drawing."""
