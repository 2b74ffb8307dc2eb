"""Files and messages: bags, tables, models, calibrations, certificates and plots.

All of it is internal but `sysid.models.read_system`.
"""
