"""The typed intermediate form: integer operations, each with its binary point and proved interval."""
