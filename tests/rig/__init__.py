"""The processes, buses and independent peers that the system tests are built from."""
