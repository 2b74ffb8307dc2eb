"""Files and messages: bags, tables, models, calibrations, certificates and plots. All internal."""
