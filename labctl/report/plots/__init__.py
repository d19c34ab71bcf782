"""Results as plots: first as numbers, which the page, the figure files and the workbook then draw."""
