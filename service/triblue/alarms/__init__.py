"""Conditions worth waking an operator for, and the life cycle of their alarms."""
