"""Any answer as one table, for the terminal, CSV and pandas."""
