"""What only a meter stream can be asked: `load` in kW, `forecast`, and `anomalies` by meter."""
