"""The ways that bytes reach us: a serial port, TCP and NTRIP. Each opens as a Transport."""
