"""The checks that an assessment review asks for, written once for every model."""
