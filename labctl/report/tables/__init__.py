"""Results as tables, which the terminal, the page and the workbook share."""
