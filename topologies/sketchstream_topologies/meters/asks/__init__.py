"""The asks that only a meter stream answers: `load` in kW, `forecast`, and `anomalies` by meter."""
