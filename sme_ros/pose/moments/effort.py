"""How much work a call may spend."""

EFFORTS = ("realtime", "tight")
