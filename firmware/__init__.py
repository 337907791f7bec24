"""The feedback board: register map, table compiler, emulators and Verilog. See SPEC.md.

Import the module you need. Nothing is gathered here, so that a driver does not load Numba.
"""
