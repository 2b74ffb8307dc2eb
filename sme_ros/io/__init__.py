"""Files and messages: bags, tables, models, calibrations, certificates and plots.

Only three readers are public: `pose.cameras.read_camera`, `pose.objects.read_objects` and
`sysid.models.read_system`.
"""
